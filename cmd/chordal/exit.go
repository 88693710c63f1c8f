package main

import "fmt"

// Exit statuses. Scripts depend on them.
const (
	statusDone    = 0
	statusNo      = 1 // key missing, property violated, ring unhealthy
	statusUsage   = 2 // wrong call
	statusUnknown = 3 // could not find out
)

// exitError ends the program with a status. With a nil cause it prints nothing,
// for commands that have already given their answer.
type exitError struct {
	status int
	cause  error
}

func (e *exitError) Error() string {
	if e.cause == nil {
		return fmt.Sprintf("exit status %d", e.status)
	}
	return e.cause.Error()
}

func (e *exitError) Unwrap() error { return e.cause }

func exit(status int, cause error) error { return &exitError{status, cause} }

func usagef(format string, args ...any) error {
	return exit(statusUsage, fmt.Errorf(format, args...))
}
