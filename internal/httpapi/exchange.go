package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"time"

	"github.com/chordal/chordal/internal/kv"
)

// A client may keep the node waiting for patience, and earns that time back by
// moving bytes, at minRate a second.
const (
	patience = 10 * time.Second
	minRate  = 32 << 10
)

// pace is how far behind minRate one direction of an exchange has fallen. Time
// that the node itself takes does not count.
type pace struct{ behind time.Duration }

func (p *pace) move(setDeadline func(time.Time) error, move func([]byte) (int, error), b []byte) (int, error) {
	began := time.Now()
	if err := setDeadline(began.Add(patience - p.behind)); err != nil {
		return 0, err
	}
	n, err := move(b)
	p.behind = max(0, p.behind+time.Since(began)-time.Duration(n)*time.Second/minRate)
	return n, err
}

// exchange is one request and its reply, paced and charged to the node's budget.
type exchange struct {
	http.ResponseWriter
	request *http.Request
	ctx     context.Context
	query   url.Values
	key     []byte // for the routes that take one
	store   kv.Client

	control   *http.ResponseController
	in, out   pace
	streaming bool // the reply has begun, and its route reports errors in it
}

func (s *Server) newExchange(ctx context.Context, w http.ResponseWriter, r *http.Request) *exchange {
	control := http.NewResponseController(w)
	evict := func() {
		// These fail only if the connection has gone already.
		_ = control.SetReadDeadline(time.Unix(1, 0))
		_ = control.SetWriteDeadline(time.Unix(1, 0))
	}
	store := kv.Client{Backend: s.config.Node, Account: s.config.Budget.Open(evict)}
	return &exchange{ResponseWriter: w, request: r, ctx: ctx, store: store, control: control}
}

func (x *exchange) Read(b []byte) (int, error) {
	return x.in.move(x.control.SetReadDeadline, x.request.Body.Read, b)
}

func (x *exchange) Write(b []byte) (int, error) {
	return x.out.move(x.control.SetWriteDeadline, x.ResponseWriter.Write, b)
}

func (x *exchange) WriteHeader(status int) {
	_ = x.control.SetWriteDeadline(time.Now().Add(patience))
	x.ResponseWriter.WriteHeader(status)
}

// body reads the whole request, or fails with tooLarge.
func (x *exchange) body(limit int, tooLarge error) ([]byte, error) {
	if encoding := x.request.Header.Get("Content-Encoding"); encoding != "" && encoding != "identity" {
		return nil, failf(CodeBadRequest, "Content-Encoding is not supported; send the bytes as they are")
	}
	length := x.request.ContentLength
	if length > int64(limit) {
		return nil, tooLarge
	}
	if length < 0 {
		length = int64(limit) + 1
	}
	body, err := x.store.Account.Read(x.ctx, x, int(length))
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, failf(CodeTooSlow, "the body came more slowly than %d KiB a second", minRate>>10)
	case errors.Is(err, context.DeadlineExceeded):
		return nil, failf(CodeUnavailable, "the node is overloaded, and found no memory for the body")
	case err != nil:
		return nil, failf(CodeBadRequest, "reading the body: %v", err)
	case len(body) > limit:
		return nil, tooLarge
	}
	return body, nil
}

// send writes a whole reply. If that fails the client has gone, and there is nobody to tell.
func (x *exchange) send(status int, contentType string, body []byte) {
	x.Header().Set("Content-Type", contentType)
	x.Header().Set("Content-Length", strconv.Itoa(len(body)))
	x.WriteHeader(status)
	_ = x.store.Account.Write(x, body)
}

func (x *exchange) sendJSON(status int, v any) error {
	body, err := json.Marshal(v)
	if err != nil {
		return err
	}
	x.send(status, "application/json", append(body, '\n'))
	return nil
}
