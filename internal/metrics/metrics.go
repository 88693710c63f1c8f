// Package metrics defines everything that a node measures. No label ever holds
// a key, a value or a secret.
package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Metrics is one node's instruments, in a registry of its own.
type Metrics struct {
	Registry *prometheus.Registry

	Requests       *prometheus.CounterVec   // by protocol, command, outcome
	RequestSeconds *prometheus.HistogramVec // by protocol, command
	Refused        *prometheus.CounterVec   // by reason

	LookupHops        prometheus.Histogram
	Stabilizations    prometheus.Counter
	PointerChanges    *prometheus.CounterVec // by pointer
	MonitorViolations *prometheus.CounterVec // by monitor

	Elections    prometheus.Counter
	Shards       *prometheus.GaugeVec // by state
	Replicas     prometheus.Gauge
	MovedBytes   *prometheus.CounterVec // by direction
	FsyncSeconds prometheus.Histogram
	DiskBytes    prometheus.Gauge
}

// New returns a fresh set of instruments.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(prometheus.WrapRegistererWithPrefix("chordal_", registry))
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	gauges := func(name, help string, labels ...string) *prometheus.GaugeVec {
		return with.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, labels)
	}
	histograms := func(name, help string, buckets []float64, labels ...string) *prometheus.HistogramVec {
		return with.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets}, labels)
	}
	seconds := prometheus.ExponentialBuckets(0.0001, 3, 11)
	m := &Metrics{
		Registry:       registry,
		Requests:       counters("requests_total", "Client requests answered.", "protocol", "command", "outcome"),
		RequestSeconds: histograms("request_seconds", "Time taken to answer client requests.", seconds, "protocol", "command"),
		Refused:        counters("peer_messages_refused_total", "Peer messages that failed a check.", "reason"),

		LookupHops: with.NewHistogram(prometheus.HistogramOpts{
			Name: "lookup_hops", Help: "Members asked in one lookup.", Buckets: []float64{0, 1, 2, 3, 4, 6, 8, 12, 16},
		}),
		Stabilizations:    counters("stabilizations_total", "Stabilize operations completed.").WithLabelValues(),
		PointerChanges:    counters("pointer_changes_total", "Changes to the predecessor or the successor list.", "pointer"),
		MonitorViolations: counters("monitor_violations_total", "Successor lists that failed a local monitor.", "monitor"),

		Elections:  counters("elections_total", "Shard elections that this node won.").WithLabelValues(),
		Shards:     gauges("shards", "Shards that this node leads, by state, and its replicas that know no leader, as unavailable.", "state"),
		Replicas:   gauges("replicas", "Replicas on this node.").WithLabelValues(),
		MovedBytes: counters("moved_bytes_total", "Snapshot bytes sent and received.", "direction"),
		FsyncSeconds: with.NewHistogram(prometheus.HistogramOpts{
			Name: "fsync_seconds", Help: "Time taken to write and sync one batch of the log.", Buckets: seconds,
		}),
		DiskBytes: gauges("disk_bytes", "Size of the database on disk.").WithLabelValues(),
	}
	// Prometheus cannot see the increase that creates a series, and for these
	// rare events the first is the one that matters.
	startAtZero(m.PointerChanges, "predecessor", "successors")
	startAtZero(m.MonitorViolations, "NoDuplicates", "OrderedSuccessorLists")
	startAtZero(m.MovedBytes, "sent", "received")
	return m
}

func startAtZero(counters *prometheus.CounterVec, labels ...string) {
	for _, label := range labels {
		counters.WithLabelValues(label)
	}
}
