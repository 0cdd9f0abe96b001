// Package soak runs one daemon through calls, reloads and FreeSWITCH restarts, and watches its memory.
// Run it with `make soak`.
package soak

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/sipp"
)

var length = flag.Duration("soak", 30*time.Minute, "how long to run")

const (
	callsPerSecond = 50
	reloadEvery    = 10 * time.Second
	restartEvery   = time.Minute
	stretches      = 6    // of equal length; the first is the warm-up
	mostGrowth     = 1.10 // from the second stretch to the last
)

// polled is what a monitoring system asks for.
var polled = []string{"/v1/status", "/v1/calls", "/v1/trunks", "/v1/call-records", "/metrics"}

// sample is the daemon at one moment.
type sample struct{ kib, files, threads int }

func measure(b *testing.B, pid int) sample {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	rig.Must(b, err)

	field := func(name string) int {
		_, after, found := strings.Cut(string(status), "\n"+name+":")
		if !found {
			b.Fatal("the daemon has exited")
		}
		value, _ := strconv.Atoi(strings.Fields(after)[0])
		return value
	}

	files, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	rig.Must(b, err)
	return sample{kib: field("RssAnon"), files: len(files), threads: field("Threads")}
}

// median takes the median of each field by itself.
func median(samples []sample) sample {
	of := func(field func(sample) int) int {
		sorted := slices.SortedFunc(slices.Values(samples), func(a, b sample) int { return field(a) - field(b) })
		return field(sorted[len(sorted)/2])
	}
	return sample{
		kib:     of(func(s sample) int { return s.kib }),
		files:   of(func(s sample) int { return s.files }),
		threads: of(func(s sample) int { return s.threads }),
	}
}

// history is what was done to the daemon, and how it looked meanwhile.
type history struct {
	samples                   [stretches][]sample
	reloads, restarts, parked int
}

// exercise reloads, parks, restarts FreeSWITCH and polls, until the soak's time is over.
func (s *site) exercise(b *testing.B) (done history) {
	for began := time.Now(); time.Since(began) < *length; time.Sleep(time.Second) {
		elapsed := time.Since(began)
		stretch := min(elapsed*stretches / *length, stretches-1)
		done.samples[stretch] = append(done.samples[stretch], measure(b, s.daemon.Pid()))

		if int(elapsed/reloadEvery) > done.reloads {
			done.reloads++
			s.daemon.Reload(b, s.tables(done.reloads))
		}

		call := s.maskAndPark(b)
		done.parked++
		if int(elapsed/restartEvery) > done.restarts {
			done.restarts++
			s.restartFreeSWITCH(b) // the edge is left with a dialog whose BYE never comes
		} else {
			call.Hangup(b)
		}

		s.poll(b)
	}
	return done
}

func (s *site) poll(b *testing.B) {
	for _, path := range polled {
		body, err := s.daemon.Client.Open(b.Context(), http.MethodGet, path, nil)
		rig.Must(b, err)
		_, err = io.Copy(io.Discard, body)
		rig.Must(b, errors.Join(err, body.Close()))
	}
}

func BenchmarkSoak(b *testing.B) {
	s := startSite(b)
	calls := callsPerSecond * int(length.Seconds())
	pbx := sipp.Start(b, "../call/pbx.xml", pbxHost, 5060, "-s", "15550100",
		"-r", strconv.Itoa(callsPerSecond), "-m", strconv.Itoa(calls), "-d", "5000", "-l", "10000",
		"-timeout", strconv.Itoa(int(length.Seconds())+120), "-timeout_error", edgeAddress)

	done := s.exercise(b)

	for i, samples := range done.samples {
		until := (*length * time.Duration(i+1) / stretches).Round(time.Second)
		middle := median(samples)
		b.Logf("until %v: %.1f MiB, %d files, %d threads", until, float64(middle.kib)/1024, middle.files, middle.threads)
	}

	early, late := median(done.samples[1]), median(done.samples[stretches-1])
	growth := float64(late.kib) / float64(early.kib)
	lost := calls - pbx.Completed()
	b.Logf("%d trunk calls, %d lost; %d calls masked and parked; %d reloads; %d restarts of FreeSWITCH; memory grew %.3fx",
		calls, lost, done.parked, done.reloads, done.restarts, growth)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(growth, "memory-growth")

	if lost > 0 || growth > mostGrowth || late.files > early.files+2 {
		b.Error("calls were lost, or the daemon grew")
	}
	if log := s.daemon.Output(); strings.Contains(log, "reload refused") || strings.Contains(log, "internal error") {
		b.Error("the daemon refused a reload, or logged an internal error")
	}
	s.awaitIdle(b)
}
