package scenario

import (
	"embed"
	"io/fs"
	"strings"
)

//go:embed named/*.chord
var named embed.FS

// Names returns the names of the scenarios that are built in.
func Names() (names []string) {
	files, _ := fs.ReadDir(named, "named") // the compiler has seen to it
	for _, f := range files {
		names = append(names, strings.TrimSuffix(f.Name(), ".chord"))
	}
	return names
}

// Source returns the text of a built-in scenario.
func Source(name string) (source []byte, ok bool) {
	source, err := named.ReadFile("named/" + name + ".chord")
	return source, err == nil
}
