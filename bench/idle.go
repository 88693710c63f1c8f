package main

import (
	"context"
	"fmt"
	"slices"
)

func (l *lab) idle(ctx context.Context) error {
	clusters, err := l.startAll(ctx, 0)
	if err != nil {
		return err
	}
	var rows [][]any
	for _, keys := range []int{0, l.keys} {
		for _, c := range clusters {
			if err := l.fill(ctx, c, keys); err != nil {
				return err
			}
		}
		all, err := l.watchIdle(ctx, l.servers)
		if err != nil {
			return err
		}
		for i, c := range clusters {
			used := all[i*founders:][:founders]
			cpu := seriesOf(used, func(u usage) float64 { return u.cpu * 100 })
			memory := seriesOf(used, func(u usage) float64 { return u.memory / mebibyte })
			disk := seriesOf(used, func(u usage) float64 { return u.disk })
			rows = append(rows, []any{float64(keys), c.system, cpu, memory, disk})
			if c.system == chordal {
				what := fmt.Sprintf("Idle with %s keys, worst node: ", number(float64(keys)))
				l.judge(what+"CPU", under(2, "% of a core"), slices.Max(cpu))
				l.judge(what+"memory", under(50, " MiB"), slices.Max(memory))
				l.judge(what+"disk writes", atMost(0, " bytes/s"), slices.Max(disk))
			}
		}
	}
	l.section("Idle", fmt.Sprintf("Each server over %g s, from %g s after its start or its last write. The spread is over servers.",
		l.idleSeconds, l.idleSeconds/2))
	l.table("Keys | System | CPU, % of a core | Resident MiB | Disk bytes/s", rows)
	return nil
}
