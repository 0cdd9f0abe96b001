package health

import (
	"fmt"
	"os"
	"runtime"
)

// busyTimeouts is how many timeouts one probe may last while its subject may only be waiting for a processor.
const busyTimeouts = 10

// ProcessorsBusy reports whether more threads want to run, at this moment, than there are cores.
func ProcessorsBusy() bool {
	text, _ := os.ReadFile("/proc/loadavg")
	var average float64
	var runnable int
	_, _ = fmt.Sscanf(string(text), "%f %f %f %d/", &average, &average, &average, &runnable)
	return runnable > runtime.NumCPU()
}
