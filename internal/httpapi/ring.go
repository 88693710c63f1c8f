package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"

	"github.com/chordal/chordal/internal/report"
)

func (s *Server) node(x *exchange) error { return x.sendJSON(http.StatusOK, s.config.Node.Report()) }

func (s *Server) ready(x *exchange) error {
	err := s.config.Node.Ready(x.ctx)
	switch {
	case err == nil:
		x.send(http.StatusOK, plainText, []byte("ready\n"))
	case !s.authorized(x.request): // the reason names other nodes
		return failf(CodeUnavailable, "not ready")
	}
	return err
}

func (s *Server) ring(x *exchange) (err error) {
	fresh := false
	if x.query.Has("fresh") {
		if fresh, err = strconv.ParseBool(x.query.Get("fresh")); err != nil {
			return failf(CodeBadRequest, "fresh must be true or false")
		}
	}
	ring, err := s.surveys.get(x.ctx, fresh)
	if err != nil {
		return err
	}
	return x.sendJSON(http.StatusOK, ring)
}

func (s *Server) lookup(x *exchange) error {
	ctx, cancel := s.lasting(x.ctx)
	defer cancel()
	lookup, err := s.config.Node.Lookup(ctx, x.key)
	if err != nil {
		return err
	}
	return x.sendJSON(http.StatusOK, lookup)
}

// lasting returns a context for work that Close should not wait for.
func (s *Server) lasting(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(parent)
	stop := context.AfterFunc(s.closing, cancel)
	return ctx, func() { stop(); cancel() }
}

// refusal gives the node's refusals their code.
func (s *Server) refusal(err error) error {
	if errors.Is(err, s.config.ErrRefused) {
		return &Error{CodeRefused, err.Error()}
	}
	return err
}

// leave streams progress for as long as it takes. Hanging up calls it off.
func (s *Server) leave(x *exchange) error {
	// Until the body is read, net/http does not notice a client that hangs up.
	if _, err := x.body(1<<10, failf(CodeTooLarge, "this route takes no body")); err != nil {
		return err
	}
	ctx, cancel := s.lasting(x.request.Context())
	defer cancel()
	var event LeaveEvent
	emit := func() {
		if !x.streaming {
			x.Header().Set("Content-Type", jsonLines)
			x.streaming = true
		}
		if json.NewEncoder(x).Encode(event) != nil || x.control.Flush() != nil {
			cancel()
		}
	}
	err := s.refusal(s.config.Node.Leave(ctx, func(progress report.Leave) {
		event.Leave = progress
		emit()
	}))
	switch {
	case err == nil:
		event.Remaining, event.Done = 0, true
	case x.streaming:
		event.Error = classify(x.request, err)
	default:
		return err
	}
	emit()
	return err
}

func (s *Server) planRecovery(x *exchange) error {
	ctx, cancel := s.lasting(x.ctx)
	defer cancel()
	plan, err := s.config.Node.PlanRecovery(ctx)
	if err != nil {
		return s.refusal(err)
	}
	return x.sendJSON(http.StatusOK, plan)
}

func (s *Server) recover(x *exchange) error {
	token := x.query.Get("token")
	if token == "" {
		return failf(CodeBadRequest, "token is missing; take it from the plan at GET /v1/recovery")
	}
	ctx, cancel := s.lasting(x.ctx)
	defer cancel()
	done, err := s.config.Node.Recover(ctx, token)
	if err != nil {
		return s.refusal(err)
	}
	return x.sendJSON(http.StatusOK, done)
}
