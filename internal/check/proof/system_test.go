//go:build system

package proof

import (
	"testing"

	"github.com/chordal/chordal/internal/check/model"
)

func TestSystemThePapersBounds(t *testing.T) {
	mustHold(t, Config{Protocol: model.Shipped(), Nodes: 9, Successors: 3})
}
