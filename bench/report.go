package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

// report writes Markdown as the results arrive, and keeps the verdicts for the end.
type report struct {
	out     io.Writer
	targets [][]any
}

func (r *report) section(title, about string) { fmt.Fprintf(r.out, "\n### %s\n\n%s\n", title, about) }

// table takes its columns separated by " | ", and prints nothing without rows.
func (r *report) table(columns string, rows [][]any) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintf(r.out, "\n| %s |\n|%s\n", columns, strings.Repeat("---|", strings.Count(columns, "|")+1))
	for _, row := range rows {
		cells := each(row, func(cell any) string {
			if x, ok := cell.(float64); ok {
				return number(x)
			}
			return fmt.Sprint(cell)
		})
		fmt.Fprintf(r.out, "| %s |\n", strings.Join(cells, " | "))
	}
}

// bound is a target for one figure.
type bound struct {
	text  string
	holds func(float64) bool
}

func atLeast(limit float64, unit string) bound {
	return bound{"at least " + number(limit) + unit, func(x float64) bool { return x >= limit }}
}

func atMost(limit float64, unit string) bound {
	return bound{"at most " + number(limit) + unit, func(x float64) bool { return x <= limit }}
}

func under(limit float64, unit string) bound {
	return bound{"under " + number(limit) + unit, func(x float64) bool { return x < limit }}
}

// judge records whether the median of the figures meets a target.
func (r *report) judge(what string, target bound, figures ...float64) {
	verdict := "**missed**"
	if target.holds(series(figures).median()) {
		verdict = "met"
	}
	r.targets = append(r.targets, []any{what, target.text, series(figures), verdict})
}

func (r *report) verdicts() {
	if len(r.targets) > 0 {
		r.section("Targets", "Only those that this run measured.")
		r.table("What | Target | Measured | Verdict", r.targets)
	}
}

// introduce says what is measured, on what, and how. It fails if a system is not installed.
func (l *lab) introduce(ctx context.Context, args string) error {
	commands := map[string][]string{chordal: {l.chordal, "version"}, etcd: {"etcd", "--version"}, redis: {"redis-server", "--version"}}
	var versions []string
	for _, system := range l.systems {
		out, err := exec.CommandContext(ctx, commands[system][0], commands[system][1:]...).Output()
		if err != nil && system == chordal {
			return fmt.Errorf("running chordal: %w", err)
		} else if err != nil {
			return fmt.Errorf("%w; install Debian's %s-server, or leave it out of --systems", err, system)
		}
		versions = append(versions, strings.TrimSpace(system+" "+regexp.MustCompile(`v?\d+\.\d+\.\d+\S*`).FindString(string(out))))
	}
	fmt.Fprintf(l.out, "## Benchmarks\n\n`%s`\n\n", strings.TrimSpace("go -C bench run . "+args))
	fmt.Fprintf(l.out, "- %s. Servers and clients share it, over loopback.\n", hardware(ctx, l.root))
	fmt.Fprintf(l.out, "- %s; 3 servers each, %s keys chosen uniformly, and random values of %d bytes.\n",
		strings.Join(versions, ", "), number(float64(l.keys)), l.valueSize)
	fmt.Fprintf(l.out, "- Systems take turns of %g s, in an order that rotates; rounds: %d. A figure is the median, then the least and the greatest. "+
		"Ratios are taken within a round.\n", l.seconds, l.rounds)
	fmt.Fprintln(l.out, "- A client waits for each reply, and a read must return the key's last write. "+
		"Server CPU is that of all servers, until they are quiet again.")
	if slices.ContainsFunc(l.scenarios, func(s scenario) bool { return s.compares }) {
		if l.runs(etcd) {
			fmt.Fprintln(l.out, "-", l.etcdTerms())
		}
		if l.runs(redis) {
			fmt.Fprintln(l.out, "-", redisTerms)
		}
	}
	return nil
}

func hardware(ctx context.Context, dir string) string {
	find := func(text []byte, pattern string) string {
		if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
			return string(match[1])
		}
		return "unknown"
	}
	proc := func(file string) []byte {
		text, _ := os.ReadFile("/proc/" + file) // what is missing is called unknown
		return text
	}
	kibibytes, _ := figure(proc("meminfo"), "MemTotal:")
	disk, _ := exec.CommandContext(ctx, "df", "--output=fstype", dir).Output()
	return fmt.Sprintf("The machine: %d cores (%s), %.0f GiB, %s, Linux %s, with a load average of %s at the start",
		runtime.NumCPU(), find(proc("cpuinfo"), `model name\s*: (.*)`), kibibytes/mebibyte, find(disk, `\n(\S+)`),
		find(proc("sys/kernel/osrelease"), `([\d.]+)`), find(proc("loadavg"), `(\S+)`))
}
