//go:build unix

package e2e

import (
	"net/http"
	"strconv"
	"strings"
)

// Scrape returns the node's metrics, as text.
func (n *Node) Scrape() string {
	n.t.Helper()
	text, err := n.Request(http.MethodGet, "/metrics", "")
	if err != nil {
		n.t.Fatal(err)
	}
	return text
}

// Sum adds up a series over some nodes, and reports whether any of them serves it.
func Sum(nodes []*Node, series string) (total float64, served bool) {
	for _, n := range nodes {
		for line := range strings.Lines(n.Scrape()) {
			if text, ok := strings.CutPrefix(line, series+" "); ok {
				value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
				if err != nil {
					n.t.Fatal(err)
				}
				total, served = total+value, true
			}
		}
	}
	return total, served
}
