package timerheap

import (
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestTimersComeOutInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var heap Heap[int]
		var timers [32]Timer[int]
		running := map[int]time.Duration{}
		for range rapid.IntRange(0, 200).Draw(t, "steps") {
			i := rapid.IntRange(0, len(timers)-1).Draw(t, "timer")
			if due := time.Duration(rapid.IntRange(-20, 50).Draw(t, "due")); due < 0 {
				heap.Stop(&timers[i])
				delete(running, i)
			} else {
				heap.Set(&timers[i], due)
				running[i] = due
			}
		}

		var got []time.Duration
		for first := heap.First(); first != nil; first = heap.First() {
			got = append(got, first.Due())
			heap.Stop(first)
		}
		if want := slices.Sorted(maps.Values(running)); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func BenchmarkSetAndStop(b *testing.B) {
	var heap Heap[int]
	timers := make([]Timer[int], 10000)
	for i := 0; b.Loop(); i++ {
		timer := &timers[i%len(timers)]
		heap.Stop(timer)
		heap.Set(timer, time.Duration(i+i*7919%5000))
	}
}
