//go:build system

package faults

import "testing"

func TestSystemSeeds(t *testing.T) {
	totals := runSeeds(t, 101, 16, 2)
	for _, k := range kinds {
		if totals["fault: "+k.name] == 0 {
			t.Errorf("no seed had the fault %q", k.name)
		}
	}
	for _, name := range []string{"operations of unknown outcome", "replicas moved", "snapshots to new replicas"} {
		if totals[name] == 0 {
			t.Errorf("there were no %s", name)
		}
	}
}
