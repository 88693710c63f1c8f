package main

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

const mebibyte = 1 << 20

// cpuTime reads a process's CPU clock, which is exact where /proc counts in ticks.
func cpuTime(pid int) (time.Duration, error) {
	var t unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|2), &t); err != nil { // the id that clock_getcpuclockid(3) gives
		return 0, fmt.Errorf("CPU time of process %d: %w", pid, err)
	}
	return time.Duration(t.Nano()), nil
}

func (c *cluster) cpuTime() (sum time.Duration, err error) {
	for _, s := range c.servers {
		t, err := cpuTime(s.process.Pid)
		if err != nil {
			return 0, err
		}
		sum += t
	}
	return sum, nil
}

// settle waits for the work that a load has left behind, such as
// compactions, so that it does not fall into another system's turn. It returns
// the cluster's CPU time.
func (c *cluster) settle(ctx context.Context) (time.Duration, error) {
	const step, patience = 200 * time.Millisecond, 5 * time.Minute
	quiet := time.Duration(len(c.servers)) * step / 16
	before, err := c.cpuTime()
	for began := time.Now(); err == nil; {
		if time.Since(began) > patience {
			return 0, fmt.Errorf("%s is still busy %v after its load", c.system, patience)
		}
		if err := sleep(ctx, step); err != nil {
			return 0, err
		}
		last := before
		if before, err = c.cpuTime(); before-last <= quiet {
			break
		}
	}
	return before, err
}

// usage is what the kernel says of a process.
type usage struct {
	cpu             float64 // seconds
	memory, peak    float64 // resident bytes
	disk            float64 // bytes written to files
	written, writes float64 // bytes and calls of write(2), to sockets too
}

func (s *server) usage() (u usage, err error) {
	cpu, err := cpuTime(s.process.Pid)
	if err != nil {
		return u, err
	}
	u.cpu = cpu.Seconds()
	for file, fields := range map[string]map[string]*float64{
		"status": {"VmRSS:": &u.memory, "VmHWM:": &u.peak},
		"io":     {"write_bytes:": &u.disk, "wchar:": &u.written, "syscw:": &u.writes},
	} {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", s.process.Pid, file))
		if err != nil {
			return u, err
		}
		for name, value := range fields {
			if *value, err = figure(text, name); err != nil {
				return u, err
			}
		}
	}
	u.memory, u.peak = u.memory*1024, u.peak*1024
	return u, nil
}

// figure returns the number on the line that starts with name, in /proc's format or Prometheus's.
func figure(text []byte, name string) (float64, error) {
	match := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(name) + `\s+(\S+)`).FindSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("found no figure for %s", name)
	}
	return strconv.ParseFloat(string(match[1]), 64)
}

// watchIdle lets servers rest, and then returns what each uses per second, with its memory at the end.
func (l *lab) watchIdle(ctx context.Context, servers []*server) (used []usage, err error) {
	l.progress("watching %d idle servers", len(servers))
	l.client.CloseIdleConnections()
	if err := sleep(ctx, seconds(l.idleSeconds/2)); err != nil {
		return nil, err
	}
	used, began := make([]usage, len(servers)), time.Now()
	for i, s := range servers {
		if used[i], err = s.usage(); err != nil {
			return nil, err
		}
	}
	if err := sleep(ctx, seconds(l.idleSeconds)); err != nil {
		return nil, err
	}
	took := time.Since(began).Seconds()
	for i, s := range servers {
		u, err := s.usage()
		if err != nil {
			return nil, err
		}
		u.cpu, u.disk = (u.cpu-used[i].cpu)/took, (u.disk-used[i].disk)/took
		u.written, u.writes = (u.written-used[i].written)/took, (u.writes-used[i].writes)/took
		used[i] = u
	}
	return used, nil
}
