//go:build !unix

package ring

import "os"

// Outside Unix a directory can be neither locked nor synced.

func claim(*os.File) error { return nil }

func syncDirectory(*os.File) error { return nil }
