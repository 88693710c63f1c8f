package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// lab owns all that a run starts: its processes, ports and files.
type lab struct {
	*options
	report
	abort    context.CancelCauseFunc
	began    time.Time
	scenario string

	client   http.Client
	root     string // the temporary directory
	servers  []*server
	reserved []int // sockets that hold ports
}

func (l *lab) open(ctx context.Context) (err error) {
	var fs unix.Statfs_t
	if err := unix.Statfs(l.dir, &fs); err != nil {
		return fmt.Errorf("--dir %s: %w", l.dir, err)
	} else if fs.Type == unix.TMPFS_MAGIC {
		return fmt.Errorf("%s is in memory, where a sync costs nothing; give --dir a directory on a disk", l.dir)
	}
	if l.root, err = os.MkdirTemp(l.dir, "chordal-bench-"); err != nil {
		return err
	}
	if l.root, err = filepath.Abs(l.root); err != nil {
		return err
	}
	if l.profile != "" {
		if err := os.MkdirAll(l.profile, 0o777); err != nil {
			return fmt.Errorf("--profile: %w", err)
		}
	}
	if l.chordal != "" || !l.runs(chordal) {
		return nil
	}
	l.progress("building chordal")
	l.chordal = filepath.Join(l.root, "chordal")
	if out, err := exec.CommandContext(ctx, "go", "-C", "..", "build", "-o", l.chordal, "./cmd/chordal").CombinedOutput(); err != nil {
		return fmt.Errorf("building ../cmd/chordal (run in bench/, or give --chordal): %w\n%s", err, out)
	}
	return nil
}

// clear ends the servers, and frees their ports and data.
func (l *lab) clear() {
	for _, s := range l.servers {
		s.stop(syscall.SIGKILL)
		os.RemoveAll(s.home)
	}
	for _, fd := range l.reserved {
		unix.Close(fd)
	}
	l.servers, l.reserved = nil, nil
	l.client.CloseIdleConnections()
}

func (l *lab) close() {
	l.clear()
	os.RemoveAll(l.root)
}

func (l *lab) progress(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "%4.0fs %-8s %s\n", time.Since(l.began).Seconds(), l.scenario, fmt.Sprintf(format, args...))
}

// reserve returns a free loopback address. A socket stays bound to it without
// listening, so the kernel gives the port to nobody else, even during a restart,
// while a server that asks for it with SO_REUSEADDR gets it.
func (l *lab) reserve() (string, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	l.reserved = append(l.reserved, fd)
	if err := unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}); err != nil {
		return "", err
	}
	bound, err := unix.Getsockname(fd)
	if err != nil {
		return "", err
	}
	return fmt.Sprint(loopback, ":", bound.(*unix.SockaddrInet4).Port), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
}

const loopback = "127.0.0.1"

func portOf(address string) string { return strings.TrimPrefix(address, loopback+":") }

// newServers gives each of n servers a directory and addresses, and starts none.
func (l *lab) newServers(system string, n int) (servers []*server, err error) {
	for range n {
		s := &server{name: fmt.Sprint(system, len(l.servers)), abort: l.abort}
		s.home = filepath.Join(l.root, s.name)
		if err := os.Mkdir(s.home, 0o700); err != nil {
			return nil, err
		}
		l.servers, servers = append(l.servers, s), append(servers, s)
		for _, address := range []*string{&s.peer, &s.plain, &s.direct, &s.http} {
			if *address, err = l.reserve(); err != nil {
				return nil, fmt.Errorf("reserving a port: %w", err)
			}
		}
	}
	return servers, nil
}

// server is one process of a system, which can be started again.
type server struct {
	name, home string
	// Its addresses: for peers, plain clients, cluster-aware clients and HTTP.
	peer, plain, direct, http string
	args, env                 []string
	abort                     context.CancelCauseFunc

	process          *os.Process
	stopping, exited chan struct{}
}

// start runs the server. If it exits unasked, the whole run is aborted.
func (s *server) start() error {
	log, err := os.Create(filepath.Join(s.home, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(s.args[0], s.args[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	// Settings meant for the user's own servers must not reach these.
	cmd.Env = slices.DeleteFunc(slices.Concat(s.env, os.Environ()), func(v string) bool {
		return strings.HasPrefix(v, "CHORDAL_") || strings.HasPrefix(v, "ETCD_")
	})
	// Ctrl-C is for us alone, and even a SIGKILL leaves no server behind.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return err
	}
	stopping, exited := make(chan struct{}), make(chan struct{})
	s.process, s.stopping, s.exited = cmd.Process, stopping, exited
	go func() {
		defer close(exited)
		_ = cmd.Wait() // ProcessState says how it ended
		select {
		case <-stopping:
		default:
			text, _ := os.ReadFile(log.Name())
			s.abort(fmt.Errorf("%s ended with %v:\n%s", s.name, cmd.ProcessState, text[max(0, len(text)-8192):]))
		}
	}()
	return nil
}

// stop signals the server and waits for its end, which it forces if need be.
func (s *server) stop(signal syscall.Signal) {
	if s.process == nil {
		return
	}
	close(s.stopping)
	_ = s.process.Signal(signal) // fails only if it has ended
	select {
	case <-s.exited:
	case <-time.After(patience):
		_ = s.process.Kill()
		<-s.exited
	}
	s.process = nil
}

// patience is how long a server may make no progress.
const patience = 30 * time.Second

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}

// await polls until ready returns nil. A wrong reply is never tried again.
func await(ctx context.Context, what string, every time.Duration, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	for {
		err := ready(ctx)
		if err == nil || errors.Is(err, errWrongReply) {
			return err
		}
		if sleep(ctx, every) != nil {
			return fmt.Errorf("gave up waiting for %s: %w", what, err)
		}
	}
}
