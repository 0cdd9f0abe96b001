// Package usage reads how much processor time and memory a process group has used.
package usage

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// Usage is summed over the processes of a group.
type Usage struct {
	CPU time.Duration // user plus system
	PSS int           // bytes
}

// MiB is the memory in mebibytes.
func (u Usage) MiB() float64 { return float64(u.PSS) / (1 << 20) }

// Fields of /proc/PID/stat, counted from the one after the command's name (proc(5)).
const (
	groupField      = 2
	userTimeField   = 11
	systemTimeField = 12
)

// Of measures the process group that pid leads.
func Of(pid int) (total Usage) {
	const tick = 10 * time.Millisecond
	paths, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range paths {
		stat, _ := os.ReadFile(path) // a process may end meanwhile
		fields := strings.Fields(string(stat)[strings.LastIndexByte(string(stat), ')')+1:])
		if len(fields) <= systemTimeField || fields[groupField] != strconv.Itoa(pid) {
			continue
		}

		total.CPU += time.Duration(number(fields[userTimeField])+number(fields[systemTimeField])) * tick

		memory, _ := os.ReadFile(filepath.Join(filepath.Dir(path), "smaps_rollup"))
		if _, after, ok := strings.Cut(string(memory), "\nPss:"); ok {
			total.PSS += number(strings.Fields(after)[0]) << 10
		}
	}
	return total
}

func number(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}
