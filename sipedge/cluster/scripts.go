package cluster

import "github.com/redis/go-redis/v9"

// Nodes, slots and rate windows are sorted sets, scored by the microsecond at
// which a member ends. The clock is Redis's, so the nodes' clocks may differ.
const prelude = `
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
local function size(key)
	redis.call('ZREMRANGEBYSCORE', key, '-inf', now)
	return redis.call('ZCARD', key)
end
local function put(key, member, span)
	local added = redis.call('ZADD', key, now + span, member)
	if redis.call('PTTL', key) < span / 1000 then redis.call('PEXPIRE', key, math.ceil(span / 1000)) end
	return added
end
`

// admitScript takes for each key a member, its span and the most members allowed. It adds all
// and returns nothing, or adds none and returns the full key's number and when it has room.
var admitScript = redis.NewScript(prelude + `
for i, key in ipairs(KEYS) do
	local most, count = tonumber(ARGV[3*i]), size(key)
	if most > 0 and count >= most then
		return {i, redis.call('ZRANGE', key, count - most, count - most, 'WITHSCORES')[2] - now}
	end
end
for i, key in ipairs(KEYS) do put(key, ARGV[3*i-2], tonumber(ARGV[3*i-1])) end
return {}
`)

// holdScript takes a span, and then a member for each key.
var holdScript = redis.NewScript(prelude + `
for i, key in ipairs(KEYS) do
	if key ~= KEYS[i-1] then size(key) end
	put(key, ARGV[i+1], tonumber(ARGV[1]))
end
return 0
`)

var countScript = redis.NewScript(prelude + `
local counts = {}
for i, key in ipairs(KEYS) do counts[i] = size(key) end
return counts
`)

// heartbeatScript takes a node and its span.
// It returns whether the node was known, the count of releases, and the living nodes.
var heartbeatScript = redis.NewScript(prelude + `
size(KEYS[1])
local added = put(KEYS[1], ARGV[1], tonumber(ARGV[2]))
return {added == 1 and 'new' or 'known', redis.call('GET', KEYS[2]) or '0', unpack(redis.call('ZRANGE', KEYS[1], 0, -1))}
`)

// claimScript takes a node and trunks.
// The node gets those without a living owner; 1 is returned for each that it has.
var claimScript = redis.NewScript(prelude + `
local has = {}
for i = 2, #ARGV do
	local owner = redis.call('HGET', KEYS[1], ARGV[i])
	if owner ~= ARGV[1] and (not owner or tonumber(redis.call('ZSCORE', KEYS[2], owner) or 0) <= now) then
		redis.call('HSET', KEYS[1], ARGV[i], ARGV[1])
		owner = ARGV[1]
	end
	has[i-1] = owner == ARGV[1] and 1 or 0
end
return has
`)

// releaseScript takes a node and trunks, gives up those that it has, and counts the release so that others notice.
var releaseScript = redis.NewScript(`
for i = 2, #ARGV do
	if redis.call('HGET', KEYS[1], ARGV[i]) == ARGV[1] then redis.call('HDEL', KEYS[1], ARGV[i]) end
end
return redis.call('INCR', KEYS[2])
`)
