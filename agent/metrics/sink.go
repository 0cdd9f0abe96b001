package metrics

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

// sink takes the series of one scrape. Its methods declare a metric, and return the function that writes a series of it.
type sink chan<- prometheus.Metric

func (out sink) family(kind prometheus.ValueType, name, help string, labels []string) func(float64, ...string) {
	desc := prometheus.NewDesc("pbxmate_"+name, help, labels, nil)
	return func(value float64, values ...string) {
		for i := range values {
			values[i] = strings.ToValidUTF8(values[i], "\uFFFD")
		}
		out <- prometheus.MustNewConstMetric(desc, kind, value, values...)
	}
}

func (out sink) gauge(name, help string, labels ...string) func(int, ...string) {
	write := out.family(prometheus.GaugeValue, name, help, labels)
	return func(value int, values ...string) { write(float64(value), values...) }
}

func (out sink) counter(name, help string, labels ...string) func(uint64, ...string) {
	write := out.family(prometheus.CounterValue, name, help, labels)
	return func(value uint64, values ...string) { write(float64(value), values...) }
}

func (out sink) flag(name, help string, labels ...string) func(bool, ...string) {
	write := out.gauge(name, help, labels...)
	return func(set bool, values ...string) {
		if set {
			write(1, values...)
		} else {
			write(0, values...)
		}
	}
}

// each writes one series for each label.
func each[Label ~string, Value int | uint64](write func(Value, ...string), counts map[Label]Value) {
	for label, count := range counts {
		write(count, string(label))
	}
}
