package lookup

import (
	"log/slog"
	"sync"

	"pbxmate/internal/conf"
	"pbxmate/internal/database"
	"pbxmate/internal/fault"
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
		db, err = database.Open(url)
		if err != nil {
			return nil, err
		}
	}

	// Closing waits for running queries.
	if old := p.db; old != nil {
		go func() { _ = fault.Edge.Contain(slog.Default(), func() { _ = old.Close() }) }()
	}
	p.url, p.db = url, db
	return db, nil
}

// Close closes the connections.
func (p *Pool) Close() { _, _ = p.Use("") }
