//go:build system

package reach

import (
	"testing"

	"github.com/chordal/chordal/internal/check/model"
)

func TestSystemSevenNodes(t *testing.T) {
	if got := mustHold(t, config(model.Shipped(), 7, 2, ids{0, 1, 2})).States(); got != 6_602_340 {
		t.Errorf("%d states, want 6,602,340", got)
	}
}
