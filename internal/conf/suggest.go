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

// suggest is the fix for an unknown key.
func suggest(key string, fields map[string]reflect.Type) string {
	names := slices.Sorted(maps.Keys(fields))

	best := ""
	bestDistance := maxTypos + 1
	for _, name := range names {
		distance := editDistance(strings.ToLower(key), name)
		if distance < bestDistance {
			best, bestDistance = name, distance
		}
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
