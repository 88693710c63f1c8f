// Package client speaks a node's HTTP API for the command line.
package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/chordal/chordal/internal/address"
	"github.com/chordal/chordal/internal/httpapi"
	"github.com/chordal/chordal/internal/text"
)

const (
	dialTimeout = 5 * time.Second
	// replyTimeout exceeds the time that a node allows a survey.
	replyTimeout = 30 * time.Second
	attempts     = 4
)

// Config says how to reach a node.
type Config struct {
	Addr     string // as typed; https:// asks for TLS
	Password string
	CAFile   string // authorities to trust instead of the system's; implies TLS unless Addr says http://
}

// Client sends requests to one node. Its errors are *httpapi.Error where the node gave one.
type Client struct {
	base      url.URL
	password  string
	transport *http.Transport
}

// New returns a client. It does not connect.
func New(config Config) (*Client, error) {
	host, err := address.Normalize(config.Addr, httpapi.DefaultPort)
	if err != nil {
		return nil, err
	}
	c := &Client{
		base:     url.URL{Scheme: "http", Host: host},
		password: config.Password,
		transport: &http.Transport{
			DialContext:           (&net.Dialer{Timeout: dialTimeout}).DialContext,
			TLSHandshakeTimeout:   dialTimeout,
			ResponseHeaderTimeout: replyTimeout,
			TLSClientConfig:       &tls.Config{MinVersion: tls.VersionTLS12},
		},
	}
	typed := strings.ToLower(config.Addr)
	if strings.Contains(typed, "https://") || config.CAFile != "" && !strings.Contains(typed, "http://") {
		c.base.Scheme = "https"
	}
	if config.CAFile != "" {
		if c.transport.TLSClientConfig.RootCAs, err = readAuthorities(config.CAFile); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func readAuthorities(path string) (*x509.CertPool, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	decoded, err := text.Decode(bytes.NewReader(content))
	if err == nil {
		content, err = io.ReadAll(decoded)
	}
	pool := x509.NewCertPool()
	if err != nil || !pool.AppendCertsFromPEM(bytes.ReplaceAll(content, []byte(text.BOM), nil)) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}

// Close drops the client's connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

type request struct {
	method, path string
	query        url.Values
	body         []byte
}

// open sends a request and returns its reply, if that is a success.
func (c *Client) open(ctx context.Context, r request) (*http.Response, error) {
	target := c.base
	target.Path, target.RawQuery = r.path, r.query.Encode()
	req, err := http.NewRequestWithContext(ctx, r.method, target.String(), bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	if c.password != "" {
		req.SetBasicAuth("", c.password)
	}
	reply, err := c.transport.RoundTrip(req)
	if err != nil {
		return nil, c.explain(r, err)
	}
	// Whatever else listens there must not be taken at its word.
	ours := reply.Header.Get(httpapi.VersionHeader) != ""
	if ours && reply.StatusCode/100 == 2 {
		return reply, nil
	}
	defer reply.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(reply.Body, 64<<10))
	failure := &httpapi.Error{}
	switch {
	case json.Unmarshal(body, failure) == nil && ours && failure.Code != "":
		return nil, failure
	case bytes.Contains(body, []byte("HTTPS server")):
		return nil, fmt.Errorf("%s serves TLS; give --tls-ca, or an https:// address", c.base.Host)
	default:
		return nil, fmt.Errorf("%s answered %q, but not as a Chordal node does; check --addr", c.base.Host, reply.Status)
	}
}

// explain says what to do about a request that got no reply.
func (c *Client) explain(r request, err error) error {
	host := c.base.Host
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		return fmt.Errorf("no node answers at %s (%w); start one with 'chordal dev', or give a node's HTTP address with --addr", host, op.Err)
	}
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("cannot trust %s (%w); give the ring's authority with --tls-ca, and a host that the certificate names with --addr", host, bad.Err)
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return fmt.Errorf("%s does not serve TLS; use --addr http://%[1]s, or start the node with --tls-clients", host)
	}
	if strings.Contains(err.Error(), "malformed HTTP") { // which has no type, and quotes raw bytes
		return fmt.Errorf("%s does not speak HTTP; give --addr a node's --http address, not its peer or Redis port", host)
	}
	doubt := ""
	if r.method != http.MethodGet {
		doubt = ", so the outcome is unknown"
	}
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted" + doubt)
	}
	return fmt.Errorf("no reply from %s (%w)%s; is the node up, and is that its --http address?", host, err, doubt)
}

// do sends a request and reads the whole reply.
func (c *Client) do(ctx context.Context, r request) ([]byte, http.Header, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute) // for a node that freezes in mid-reply
	defer cancel()
	reply, err := c.open(ctx, r)
	if err != nil {
		return nil, nil, err
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		return nil, nil, c.explain(r, err)
	}
	return body, reply.Header, nil
}

// persist is do for a step of a long job, which is safe to repeat and should
// outlast a shard that is slow for a moment.
func (c *Client) persist(ctx context.Context, r request) ([]byte, http.Header, error) {
	for attempt := 1; ; attempt++ {
		body, header, err := c.do(ctx, r)
		failure, ok := errors.AsType[*httpapi.Error](err)
		if !ok || failure.Code != httpapi.CodeUnavailable && failure.Code != httpapi.CodeUnknown || attempt == attempts {
			return body, header, err
		}
		select {
		case <-time.After(time.Duration(attempt) * 100 * time.Millisecond):
		case <-ctx.Done():
			return nil, nil, err
		}
	}
}

func decode[T any](ctx context.Context, c *Client, r request) (result T, err error) {
	body, _, err := c.do(ctx, r)
	if err != nil {
		return result, err
	}
	if err := json.Unmarshal(body, &result); err != nil {
		return result, fmt.Errorf("reading the reply of %s: %w", c.base.Host, err)
	}
	return result, nil
}
