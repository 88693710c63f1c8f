// Package storage is a node's data directory: one Pebble database that all of
// its replicas share. docs/storage.md gives the format.
package storage

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Format is the version of everything that this package writes.
const Format = 1

const (
	formatFile = "FORMAT"
	formatLine = "chordal data format %d\n"
	pebbleDir  = "db"
)

// ErrLocked means that another node has the directory open.
var ErrLocked = errors.New("data directory is in use")

// prepare makes dir a data directory if it is not one, checks its format, and locks it.
func prepare(files vfs.FS, dir string) (*pebble.Lock, error) {
	inner := files.PathJoin(dir, pebbleDir)
	if err := makeDirs(files, inner); err != nil {
		return nil, fmt.Errorf("cannot make the data directory: %w", err)
	}
	lock, err := pebble.LockDirectory(inner, files)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.ENOSPC) {
		return nil, fmt.Errorf("cannot write to the data directory: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("%w: another node has locked %s; stop it, or give this one a directory of its own", ErrLocked, dir)
	}
	if err := checkFormat(files, dir); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

// makeDirs syncs the parent of each directory that it makes: a power cut that
// lost the directory would lose every write acknowledged from it.
func makeDirs(files vfs.FS, dir string) error {
	parent := files.PathDir(dir)
	if _, err := files.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDirs(files, parent); err != nil {
		return err
	}
	if err := files.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return syncDir(files, parent)
}

func syncDir(files vfs.FS, dir string) error {
	d, err := files.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}

func checkFormat(files vfs.FS, dir string) error {
	path := files.PathJoin(dir, formatFile)
	f, err := files.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return writeFormat(files, dir)
	} else if err != nil {
		return err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, 64))
	if err != nil {
		return err
	}
	var format int
	if _, err := fmt.Sscanf(strings.TrimSpace(string(text))+"\n", formatLine, &format); err != nil {
		return fmt.Errorf("%s is damaged, or this is not a Chordal data directory", path)
	}
	if format != Format {
		return fmt.Errorf("%s has data format %d, and this program reads format %d: run the release that wrote it, or a later one", dir, format, Format)
	}
	return nil
}

func writeFormat(files vfs.FS, dir string) error {
	path := files.PathJoin(dir, formatFile)
	names, err := files.List(files.PathJoin(dir, pebbleDir))
	if err != nil {
		return err
	}
	if len(names) > 1 { // more than our own lock
		return fmt.Errorf("%s is missing, yet %s has files in it: this is not a Chordal data directory, or it is damaged", path, files.PathJoin(dir, pebbleDir))
	}
	f, err := files.Create(path+".new", vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(f, formatLine, Format)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := files.Rename(path+".new", path); err != nil {
		return err
	}
	return syncDir(files, dir)
}

// identify gives a new directory its node id, and counts this start.
func (db *DB) identify() error {
	const name = "node"
	stored, err := db.Meta(name)
	switch {
	case err != nil:
		return err
	case stored == nil:
		stored = make([]byte, 16)
		for binary.BigEndian.Uint64(stored) == 0 {
			rand.Read(stored[:8])
		}
	case len(stored) != 16:
		return fmt.Errorf("%w: node id", ErrDamaged)
	}
	db.NodeID = binary.BigEndian.Uint64(stored)
	db.Boot = binary.BigEndian.Uint64(stored[8:]) + 1
	return db.SetMeta(name, binary.BigEndian.AppendUint64(stored[:8], db.Boot))
}
