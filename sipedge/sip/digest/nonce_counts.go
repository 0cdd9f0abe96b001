package digest

import (
	"hash/maphash"
	"sync"
)

// NonceCounts remembers how often recent nonces were used, because a server may give
// several requests the same nonce and refuse a repeated nc. Its zero value is ready.
type NonceCounts struct {
	mu           sync.Mutex
	young, older map[uint64]uint32
}

var countSeed = maphash.MakeSeed()

func (c *NonceCounts) next(username, realm, nonce string) uint32 {
	const generation = 8192
	key := maphash.Comparable(countSeed, [...]string{username, realm, nonce})

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.young == nil || len(c.young) >= generation {
		c.young, c.older = map[uint64]uint32{}, c.young
	}

	count := max(c.young[key], c.older[key]) + 1
	c.young[key] = count
	return count
}
