package main

import (
	"strings"
	"testing"
)

func TestAStalledHolderIsFencedOff(t *testing.T) {
	var out strings.Builder
	if err := run(&out); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"is fenced off", "cannot release", "The report is by B."} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is missing from\n%s", want, &out)
		}
	}
}
