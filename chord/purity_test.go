package chord_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	pureImport = regexp.MustCompile(`^"(cmp|errors|fmt|math/bits|slices)"$`)
	pureFmt    = regexp.MustCompile(`^(Sprint|Errorf)`)
)

// impurities lists whatever in a file could do I/O, read a clock, or run in an
// order that the checker cannot replay. A nil source means the file's own.
func impurities(t *testing.T, path string, source any) (found []string) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, path, source, 0)
	if err != nil {
		t.Fatal(err)
	}
	ast.Inspect(file, func(node ast.Node) bool {
		impure := false
		switch n := node.(type) {
		case *ast.ImportSpec:
			impure = n.Name != nil || !pureImport.MatchString(n.Path.Value)
		case *ast.GoStmt, *ast.ChanType, *ast.MapType:
			impure = true
		case *ast.Ident:
			impure = n.Name == "print" || n.Name == "println"
		case *ast.SelectorExpr:
			pkg, ok := n.X.(*ast.Ident)
			impure = ok && pkg.Name == "fmt" && !pureFmt.MatchString(n.Sel.Name)
		}
		if impure {
			found = append(found, files.Position(node.Pos()).String())
		}
		return true
	})
	return found
}

func TestThePackageIsPure(t *testing.T) {
	paths, err := filepath.Glob("*.go")
	if err != nil || len(paths) == 0 {
		t.Fatal("no source: ", err)
	}
	for _, path := range paths {
		if !strings.HasSuffix(path, "_test.go") {
			for _, at := range impurities(t, path, nil) {
				t.Errorf("%s: no I/O, clock, goroutine, channel or map belongs in this package", at)
			}
		}
	}
}

func TestImpurityIsNoticed(t *testing.T) {
	for _, source := range []string{
		`import "time"`, `import f "fmt"`, `func f() { go f() }`, `var c chan int`, `var m map[int]int`,
		`func f() { println() }`, `func f() { fmt.Println() }`,
	} {
		if len(impurities(t, "planted.go", "package chord; "+source)) != 1 {
			t.Errorf("%s passes", source)
		}
	}
}
