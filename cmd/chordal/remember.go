package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// flagsFile, in the data directory, keeps the flags that a restart must not
// lose: forgetting an address would move the node, and forgetting the password
// file would open it. It holds paths, never a secret.
const flagsFile = "flags.json"

var (
	addressFlags    = []string{"listen", "advertise", "redis", "cluster", "http"}
	fileFlags       = []string{"tls-ca", "tls-cert", "tls-key", "password-file"}
	rememberedFlags = slices.Concat(addressFlags, fileFlags, []string{"tls-clients", "insecure", "http-host", "replace-after"})
)

// recallFlags sets the flags that were given last time and not now, and returns their names.
func recallFlags(dir string, flags *pflag.FlagSet) (recalled []string, err error) {
	path := filepath.Join(dir, flagsFile)
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, usagef("--data must be a directory that you can use: %w", err)
	}
	var last map[string]string
	if err := json.Unmarshal(content, &last); err != nil {
		return nil, usagef("%s is damaged (%w); delete it, and give the node all its flags again", path, err)
	}
	// A node that has moved is not at its old advertised address.
	if flags.Changed("listen") && flags.Lookup("listen").Value.String() != last["listen"] {
		delete(last, "advertise")
	}
	// Consent covers a bare restart. Whoever names addresses must give it again.
	if slices.ContainsFunc(addressFlags, flags.Changed) {
		delete(last, "insecure")
	}
	for _, name := range rememberedFlags {
		if value, ok := last[name]; ok && !flags.Changed(name) {
			if err := flags.Set(name, value); err != nil {
				return nil, usagef("%s: %w", path, err)
			}
			recalled = append(recalled, "--"+name)
		}
	}
	return recalled, nil
}

// explainRecalled says so if a wrong call may be due to flags that the user did not type.
func explainRecalled(err error, recalled []string) error {
	if e, ok := errors.AsType[*exitError](err); ok && e.status == statusUsage && len(recalled) > 0 {
		return usagef("%w (the directory remembers %s)", e.cause, strings.Join(recalled, ", "))
	}
	return err
}

// rememberFlags replaces the file atomically. The caller holds the directory's lock.
func rememberFlags(dir string, flags *pflag.FlagSet) (err error) {
	given := map[string]string{}
	for _, name := range rememberedFlags {
		value := flags.Lookup(name).Value.String()
		switch {
		case !flags.Changed(name), value == "" && !slices.Contains(addressFlags, name):
			continue
		case slices.Contains(fileFlags, name):
			if value, err = filepath.Abs(value); err != nil {
				return err
			}
		}
		given[name] = value
	}
	content, err := json.MarshalIndent(given, "", "  ")
	if err == nil {
		err = replaceFile(filepath.Join(dir, flagsFile), append(content, '\n'))
	}
	if err != nil {
		return fmt.Errorf("remembering the flags: %w", err)
	}
	return nil
}

func replaceFile(path string, content []byte) error {
	f, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
