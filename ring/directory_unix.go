//go:build unix

package ring

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
)

// claim locks a directory, and makes sure that a new one outlasts a power cut.
func claim(dir *os.File) error {
	err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return configErrorf("another node is using %s; give each its own Dir", dir.Name())
	}
	if err != nil {
		return fmt.Errorf("ring: lock %s: %w", dir.Name(), err)
	}
	// A parent that cannot be opened was not written to by this process.
	if parent, err := os.Open(filepath.Join(dir.Name(), "..")); err == nil {
		_ = parent.Sync()
		_ = parent.Close()
	}
	return nil
}

func syncDirectory(dir *os.File) error { return dir.Sync() }
