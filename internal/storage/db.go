package storage

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// ErrDamaged means that a stored value is not in the format.
var ErrDamaged = errors.New("damaged data")

// DB is an open data directory.
//
// It fails once and for all: after a failed write nobody knows what is on the
// disk, so the node must stop. Failed tells its owner.
type DB struct {
	NodeID uint64 // random, and made with the directory
	Boot   uint64 // how often the directory has been opened

	dir    string
	pebble *pebble.DB
	lock   *pebble.Lock
	pace   pace

	failOnce sync.Once
	failed   chan struct{}
	err      error
}

// Open opens a data directory, making it if need be. A nil files is the real disk.
func Open(files vfs.FS, dir string, log *slog.Logger) (*DB, error) {
	if files == nil {
		files = vfs.Default
	}
	lock, err := prepare(files, dir)
	if err != nil {
		return nil, err
	}
	db := &DB{dir: dir, lock: lock, failed: make(chan struct{})}
	err = db.survive(func() (err error) {
		db.pebble, err = pebble.Open(files.PathJoin(dir, pebbleDir), db.options(files, log))
		return err
	})
	if err == nil {
		err = db.identify()
	}
	if err != nil {
		err = db.Fail(err)
		_ = db.Close() // err says more
		return nil, err
	}
	return db, nil
}

const memTableBytes = 32 << 20

func (db *DB) options(files vfs.FS, log *slog.Logger) *pebble.Options {
	o := &pebble.Options{
		FS:   files,
		Lock: db.lock,
		// Pinned, so that a newer Pebble changes nothing on disk by itself. This
		// version tells a damaged write-ahead log from one cut short by a crash.
		FormatMajorVersion: pebble.FormatTableFormatV6,
		Logger:             pebbleLogger{db, log},
		CacheSize:          128 << 20, // the memtables count against it
		MemTableSize:       memTableBytes,
		// Better slower reads than a stalled log, which would cost leaderships.
		MemTableStopWritesThreshold: 3,
		L0StopWritesThreshold:       100,
		LBaseMaxBytes:               256 << 20,
		EventListener: &pebble.EventListener{
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				_ = db.Fail(fmt.Errorf("%w in %s: %w", ErrDamaged, info.Path, info.Details))
			},
			// Writes now wait for full memtables to become tables.
			WriteStallBegin: func(pebble.WriteStallBeginInfo) { db.pace.given.Add(2 * memTableBytes) },
			// Pebble would retry these for ever, with writes piling up behind them.
			BackgroundError: func(err error) {
				if !errors.Is(err, pebble.ErrCancelledCompaction) {
					_ = db.Fail(err)
					time.Sleep(100 * time.Millisecond) // or it would spin until Close
				}
			},
		},
	}
	o.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	o.TargetFileSizes[0] = 8 << 20
	return o
}

// Fail marks the database as failed, unless it already is, and returns the first cause.
func (db *DB) Fail(cause error) error {
	db.failOnce.Do(func() {
		db.err = fmt.Errorf("data directory %s: %w", db.dir, cause)
		if errors.Is(cause, syscall.ENOSPC) {
			db.err = fmt.Errorf("%w; free some space and start the node again", db.err)
		}
		close(db.failed)
	})
	return db.err
}

// Failed is closed when the database fails.
func (db *DB) Failed() <-chan struct{} { return db.failed }

// Err returns why the database failed, or nil.
func (db *DB) Err() error {
	select {
	case <-db.failed:
		return db.err
	default:
		return nil
	}
}

// survive runs f on a goroutine of its own. Once the database has failed it
// waits only briefly, since Pebble may have died holding its locks.
func (db *DB) survive(f func() error) error {
	done := make(chan error, 1)
	go func() {
		var err error
		defer func() { done <- cmp.Or(err, db.Err()) }()
		defer db.recover(&err)
		err = f()
	}()
	select {
	case err := <-done:
		return err
	case <-db.failed:
	}
	select {
	case err := <-done:
		return err
	case <-time.After(time.Second):
		return errStuck
	}
}

var errStuck = errors.New("the failed database does not respond")

// recover turns a panic, which is how Pebble reports some disk errors, into a failure.
func (db *DB) recover(err *error) {
	p := recover()
	if p == nil {
		return
	}
	cause, ok := p.(error)
	if !ok {
		cause = fmt.Errorf("%v", p)
	}
	*err = db.Fail(cause)
}

// Close closes the database, which nobody may be using. It does not repeat an
// earlier failure. A database that is stuck keeps its lock: it may yet write.
func (db *DB) Close() error {
	failed := db.Err() != nil
	err := db.survive(func() error {
		if db.pebble == nil {
			return nil
		}
		return db.pebble.Close()
	})
	if !errors.Is(err, errStuck) {
		err = cmp.Or(err, db.lock.Close())
	}
	if failed {
		err = nil
	}
	return err
}

// DiskBytes returns the size of the database's tables and of its live write-ahead log.
func (db *DB) DiskBytes() int64 {
	m := db.pebble.Metrics()
	return m.Total().TablesSize + int64(m.WAL.Size)
}

// Meta returns one of the node's own small values, or nil.
func (db *DB) Meta(name string) ([]byte, error) { return db.get(db.pebble, metaKey(name)) }

// SetMeta stores and syncs one of the node's own small values.
func (db *DB) SetMeta(name string, value []byte) error {
	return db.survive(func() error {
		b := db.NewBatch()
		b.SetMeta(name, value)
		return b.Commit(true)
	})
}

// get returns a copy of a value, or nil.
func (db *DB) get(from pebble.Reader, key []byte) ([]byte, error) {
	value, closer, err := from.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, db.Fail(err)
	}
	defer closer.Close()
	return bytes.Clone(value), nil
}

// errStop ends a walk early.
var errStop = errors.New("stop")

// walk visits the pairs in [lower, upper). Any error but errStop fails the database.
func (db *DB) walk(from pebble.Reader, lower, upper []byte, visit func(key, value []byte) error) error {
	it, err := from.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return db.Fail(err)
	}
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		var value []byte
		if value, err = it.ValueAndErr(); err == nil {
			err = visit(it.Key(), value)
		}
	}
	if errors.Is(err, errStop) {
		err = nil
	}
	if err = errors.Join(err, it.Close()); err != nil {
		return db.Fail(err)
	}
	return nil
}

type pebbleLogger struct {
	db  *DB
	log *slog.Logger
}

func (pebbleLogger) Infof(string, ...any) {}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.log.Debug("storage error", "error", fmt.Sprintf(format, args...))
}

// Fatalf must not return, and must not end a program that only embeds us.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	cause := fmt.Errorf(format, args...)
	for _, arg := range args {
		if err, ok := arg.(error); ok {
			cause = err // keeps it matchable
		}
	}
	_ = l.db.Fail(cause)
	runtime.Goexit()
}
