package lookup

import (
	"sync"

	"pbxmate/internal/conf"
	"pbxmate/internal/database"
)

// Pool keeps the lookups' connections across reloads. Its zero value is ready.
type Pool struct {
	mu  sync.Mutex
	url conf.Secret
	db  *database.DB
}

// Use returns the database at url, or nil for an empty one, and closes any other.
func (p *Pool) Use(url conf.Secret) (db *database.DB, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if url == p.url {
		return p.db, nil
	}
	if url != "" {
		if db, err = database.Open(url); err != nil {
			return nil, err
		}
	}
	if p.db != nil {
		go p.db.Close() // it waits for running queries
	}
	p.url, p.db = url, db
	return db, nil
}

// Close closes the connections.
func (p *Pool) Close() { _, _ = p.Use("") }
