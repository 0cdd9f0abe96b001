package conf

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// maxTypos is how far a key may be from the one that it is taken to mean.
const maxTypos = 2

// otherWords are what Asterisk, FreeSWITCH and carriers' instructions call a key.
var otherWords = map[string]string{
	"user": "username", "auth_username": "username", "login": "username", "pass": "password", "secret": "password",
	"host": "domain", "server": "domain", "proxy": "gateways", "outbound_proxy": "gateways", "registrar": "register_proxy",
	"expiry": "expires", "expire_seconds": "expires", "ping": "probe_interval", "qualify": "probe_interval",
}

// suggest is the fix for a key that is not among the fields. Those of the top are for a key that stands too low.
func suggest(key string, fields, top map[string]reflect.Type) string {
	const longestKey = 64
	key = strings.ReplaceAll(strings.ToLower(key[:min(len(key), longestKey)]), "-", "_")
	names := slices.Sorted(maps.Keys(fields))

	best := ""
	bestDistance := min(maxTypos, len(key)/2) + 1
	for _, name := range names {
		distance := editDistance(key, name)
		if distance < bestDistance {
			best, bestDistance = name, distance
		}
	}

	if meant := otherWords[key]; fields[meant] != nil {
		best = meant
	}
	if best == "" && top[key] != nil && top[key].Kind() == reflect.String {
		return "move it to the top of the file, above every [table]"
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "remove it, or use one of: " + strings.Join(names, ", ")
}

// editDistance is Levenshtein's, worked out one row at a time.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}

	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			substitution := diagonal
			if a[i] != b[j] {
				substitution++
			}
			diagonal = row[j+1]
			row[j+1] = min(substitution, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
