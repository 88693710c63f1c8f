package main

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
)

func TestOnlyAShareOfTheKeysMoves(t *testing.T) {
	var out strings.Builder
	if err := run(&out); err != nil {
		t.Fatal(err)
	}
	var misses []int
	for _, match := range regexp.MustCompile(`(\d+) misses`).FindAllStringSubmatch(out.String(), -1) {
		n, _ := strconv.Atoi(match[1])
		misses = append(misses, n)
	}
	aShare := func(n int) bool { return 0 < n && n < keys*2/3 }
	if len(misses) != 4 || misses[0] != keys || misses[1] != 0 || !aShare(misses[2]) || !aShare(misses[3]) {
		t.Error("\n" + out.String())
	}
}
