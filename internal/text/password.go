package text

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxPassword is the longest password, in bytes.
const MaxPassword = 512

// ReadPassword returns the password in a file. A byte-order mark, line ends and
// blank lines are not part of it. No error quotes the file's contents.
func ReadPassword(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", fmt.Errorf("password file: %w", err)
	}
	defer f.Close()
	password, err := parsePassword(f)
	if err != nil {
		return "", fmt.Errorf("password file %s: %w", path, err)
	}
	return password, nil
}

func parsePassword(r io.Reader) (string, error) {
	r, err := Decode(r)
	if err != nil {
		return "", err
	}
	const enough = 8 * MaxPassword
	content, err := io.ReadAll(io.LimitReader(r, enough))
	if err != nil {
		return "", err
	}
	lines := strings.FieldsFunc(strings.TrimPrefix(string(content), BOM), func(r rune) bool { return r == '\r' || r == '\n' })
	lines = slices.DeleteFunc(lines, func(line string) bool { return strings.TrimSpace(line) == "" })
	password := strings.Join(lines, "\n")
	switch {
	case len(content) == enough || len(password) > MaxPassword:
		return "", fmt.Errorf("a password may have at most %d bytes", MaxPassword)
	case password == "":
		return "", errors.New("it is empty; write the password on its first line")
	case !utf8.ValidString(password):
		return "", errors.New("it is not UTF-8 or UTF-16 text; save it as UTF-8, or pass random bytes through base64")
	case len(lines) > 1:
		return "", errors.New("it has more than one line; keep only the password")
	case password != strings.TrimSpace(password):
		// Rarely meant, impossible to see, and HTTP would strip it from a Bearer token.
		return "", errors.New("the password begins or ends with a space; remove it")
	case strings.ContainsFunc(password, unicode.IsControl):
		return "", errors.New("the password has a control character; remove it")
	}
	return password, nil
}
