package httpapi

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/chordal/chordal/internal/kv"
)

// Code says why a request failed. Codes are a promise: add to them, never change
// them. After any but CodeUnknown, the request has changed nothing and never will.
type Code string

// The codes.
const (
	CodeBadRequest   Code = "bad_request"
	CodeUnauthorized Code = "unauthorized"
	CodeForbidden    Code = "forbidden"
	CodeNotFound     Code = "not_found"
	CodeNoRoute      Code = "no_route"
	CodeMethod       Code = "method_not_allowed"
	CodeTooSlow      Code = "too_slow"
	CodeRefused      Code = "refused"
	CodePrecondition Code = "precondition_failed"
	CodeTooLarge     Code = "too_large"
	CodeUnavailable  Code = "unavailable"
	CodeUnknown      Code = "outcome_unknown"
)

func (c Code) status() int {
	switch c {
	case CodeBadRequest:
		return http.StatusBadRequest
	case CodeUnauthorized:
		return http.StatusUnauthorized
	case CodeForbidden:
		return http.StatusForbidden
	case CodeNotFound, CodeNoRoute:
		return http.StatusNotFound
	case CodeMethod:
		return http.StatusMethodNotAllowed
	case CodeTooSlow:
		return http.StatusRequestTimeout
	case CodeRefused:
		return http.StatusConflict
	case CodePrecondition:
		return http.StatusPreconditionFailed
	case CodeTooLarge:
		return http.StatusRequestEntityTooLarge
	case CodeUnavailable:
		return http.StatusServiceUnavailable
	default:
		return http.StatusGatewayTimeout
	}
}

// Error is the body of every reply that reports a failure.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Message }

func failf(code Code, format string, args ...any) *Error {
	return &Error{code, fmt.Sprintf(format, args...)}
}

// classify gives a code to the failure of a request. It says that a change did
// not happen only when the error proves it.
func classify(r *http.Request, err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	switch status, _ := errors.AsType[kv.Status](err); status {
	case kv.OK:
	case kv.KeyTooLarge, kv.ValueTooLarge, kv.RequestTooLarge, kv.ResultTooLarge, kv.PatternTooLarge:
		return &Error{CodeTooLarge, err.Error()}
	default:
		return &Error{CodeBadRequest, err.Error()}
	}
	switch {
	case reads(r), errors.Is(err, kv.ErrUnavailable) && !errors.Is(err, kv.ErrUnknown):
		return &Error{CodeUnavailable, err.Error()}
	default:
		return &Error{CodeUnknown, err.Error()}
	}
}

func reads(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

// outcome is the code's label in metrics. A missing key and an unmet condition are answers.
func (c Code) outcome() string {
	switch c {
	case CodeNotFound, CodePrecondition:
		return "ok"
	case CodeUnavailable:
		return "unavailable"
	case CodeUnknown:
		return "unknown"
	default:
		return "error"
	}
}
