package httpapi

import (
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/chordal/chordal/internal/kv"
)

func (s *Server) get(x *exchange) error {
	op := kv.Op{Code: kv.Get, Key: x.key}
	if x.request.Method == http.MethodHead {
		op.Code = kv.Stat
	}
	r, err := x.store.Do(x.ctx, op)
	if err != nil {
		return err
	}
	if !r.Found {
		return notFound()
	}
	h := x.Header()
	h.Set("ETag", etag(r.Version))
	if r.ExpiresAt != 0 {
		h.Set("Chordal-Ttl-Ms", strconv.FormatInt(r.TTL, 10))
	}
	// A value may be a page or a script, and must never run as one of this origin.
	h.Set("Content-Type", "application/octet-stream")
	h.Set("Content-Disposition", "attachment")
	switch ifMatch := x.request.Header.Values("If-Match"); {
	case ifMatch != nil && !listed(r.Version, ifMatch):
		return x.unmet(r)
	case listed(r.Version, x.request.Header.Values("If-None-Match")):
		x.WriteHeader(http.StatusNotModified)
	case op.Code == kv.Stat:
		h.Set("Content-Length", strconv.FormatInt(r.N, 10))
		x.WriteHeader(http.StatusOK)
	default:
		x.send(http.StatusOK, "application/octet-stream", r.Value)
	}
	return nil
}

func (s *Server) put(x *exchange) error {
	op, err := x.conditional(kv.Set)
	if err != nil {
		return err
	}
	if x.query.Has("ttl") {
		ttl, err := time.ParseDuration(x.query.Get("ttl"))
		if err != nil || ttl < time.Millisecond {
			return failf(CodeBadRequest, "ttl must be at least 1ms and have a unit, as in 500ms, 30s or 24h")
		}
		op.Flags |= kv.After
		op.Time = ttl.Milliseconds()
	}
	if x.request.Header.Get("Content-Range") != "" {
		return failf(CodeBadRequest, "Content-Range is not supported; send the whole value")
	}
	if op.Value, err = x.body(kv.MaxValue, kv.ValueTooLarge); err != nil {
		return err
	}
	r, err := x.change(op)
	if err != nil {
		return err
	}
	x.Header().Set("ETag", etag(r.Version))
	x.WriteHeader(http.StatusNoContent)
	return nil
}

func (s *Server) delete(x *exchange) error {
	op, err := x.conditional(kv.Delete)
	if err != nil {
		return err
	}
	r, err := x.change(op)
	if err != nil {
		return err
	}
	if !r.Found {
		return notFound()
	}
	x.WriteHeader(http.StatusNoContent)
	return nil
}

func (x *exchange) change(op kv.Op) (kv.Result, error) {
	r, err := x.store.Do(x.ctx, op)
	if errors.Is(err, kv.Unmet) {
		err = x.unmet(r)
	}
	return r, err
}

func (x *exchange) unmet(r kv.Result) error {
	if !r.Found {
		return failf(CodePrecondition, "the key does not exist")
	}
	x.Header().Set("ETag", etag(r.Version))
	return failf(CodePrecondition, "the key exists with version %d", r.Version)
}

func notFound() error { return failf(CodeNotFound, "no such key") }

func etag(version uint64) string { return `"` + strconv.FormatUint(version, 10) + `"` }

// parseTag returns the version in an ETag, or 0, which no key has. Shells lose
// the quotes and compressing proxies add W/; neither changes the version.
func parseTag(tag string) uint64 {
	version, err := strconv.ParseUint(strings.Trim(strings.TrimPrefix(tag, "W/"), `"`), 10, 64)
	if err != nil {
		return 0
	}
	return version
}

func listed(version uint64, header []string) bool {
	for tag := range strings.SplitSeq(strings.Join(header, ","), ",") {
		if tag = strings.TrimSpace(tag); tag == "*" || parseTag(tag) == version {
			return true
		}
	}
	return false
}

// conditional returns a write under the request's conditions. One that it cannot
// honour, even an empty one, is an error: ignoring it could overwrite a value.
func (x *exchange) conditional(code kv.Code) (kv.Op, error) {
	op, h := kv.Op{Code: code, Key: x.key}, x.request.Header
	if tags := h.Values("If-Match"); tags != nil {
		switch tag := strings.Join(tags, ","); {
		case tag == "" || strings.Contains(tag, ","):
			return op, failf(CodeBadRequest, "If-Match on a write takes one ETag, or *")
		case tag == "*":
			op.Flags |= kv.IfPresent
		default:
			op.Flags |= kv.IfVersion
			op.Version = parseTag(tag)
		}
	}
	if tags := h.Values("If-None-Match"); tags != nil {
		if strings.Join(tags, ",") != "*" {
			return op, failf(CodeBadRequest, "If-None-Match on a write takes only *")
		}
		op.Flags |= kv.IfAbsent
	}
	if h.Values("If-Unmodified-Since") != nil {
		return op, failf(CodeBadRequest, "keys have no dates; use If-Match instead of If-Unmodified-Since")
	}
	return op, nil
}
