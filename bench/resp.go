package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"strconv"
)

// conn is a plain Redis client. It shares the machine with the servers, so it
// allocates nothing per request, and writes a batch with one system call.
type conn struct {
	socket net.Conn
	in     *bufio.Reader
	out    []byte
	scratch
}

// dial returns a connection that is closed when ctx ends.
func dial(ctx context.Context, address string, valueSize int) (*conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { socket.Close() })
	return &conn{socket: socket, in: bufio.NewReaderSize(socket, 32<<10), scratch: newScratch(valueSize)}, nil
}

func (c *conn) do(batch []request) error {
	if err := c.send(batch); err != nil {
		return err
	}
	for _, r := range batch {
		if err := c.receive(r); err != nil {
			return err
		}
	}
	return nil
}

func (c *conn) send(batch []request) error {
	c.out = c.out[:0]
	for _, r := range batch {
		if r.write {
			c.out = appendBulk(appendBulk(append(c.out, "*3\r\n$3\r\nSET\r\n"...), c.key(r)), c.value(r))
		} else {
			c.out = appendBulk(append(c.out, "*2\r\n$3\r\nGET\r\n"...), c.key(r))
		}
	}
	_, err := c.socket.Write(c.out)
	return err
}

func appendBulk(out, s []byte) []byte {
	out = strconv.AppendInt(append(out, '$'), int64(len(s)), 10)
	return append(append(append(out, "\r\n"...), s...), "\r\n"...)
}

// moved is a redirection to an address. Only a cluster-aware client may get one.
type moved string

func (m moved) Error() string { return "MOVED to " + string(m) }

// receive reads the reply to r, and fails unless it is the only right one.
func (c *conn) receive(r request) error {
	line, err := c.line()
	if err != nil {
		return err
	}
	switch {
	case r.write && string(line) == "+OK":
		return nil
	case !r.write && line[0] == '$':
		n, err := strconv.Atoi(string(line[1:]))
		if err != nil || n != c.valueSize() {
			break
		}
		body, err := c.in.Peek(n + 2)
		if err != nil {
			return err
		}
		_, _ = c.in.Discard(len(body)) // cannot fail after Peek
		return c.check(r, bytes.TrimSuffix(body, []byte("\r\n")))
	case bytes.HasPrefix(line, []byte("-MOVED ")):
		return moved(line[bytes.LastIndexByte(line, ' ')+1:])
	case line[0] == '-':
		return fmt.Errorf("%s: %s", c.key(r), line[1:])
	}
	return fmt.Errorf("%w for %s: %q", errWrongReply, c.key(r), line)
}

func (c *conn) line() ([]byte, error) {
	line, err := c.in.ReadSlice('\n')
	if err != nil {
		return nil, err
	} else if len(line) < 3 || line[len(line)-2] != '\r' {
		return nil, fmt.Errorf("%w: %q", errWrongReply, line)
	}
	return line[:len(line)-2], nil
}

// call runs one command that is not measured. It returns a string, or a []any of replies.
func call(ctx context.Context, address string, command ...string) (any, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	c, err := dial(ctx, address, 0)
	if err != nil {
		return nil, err
	}
	out := fmt.Appendf(nil, "*%d\r\n", len(command))
	for _, word := range command {
		out = appendBulk(out, []byte(word))
	}
	if _, err := c.socket.Write(out); err != nil {
		return nil, err
	}
	return c.reply()
}

func (c *conn) reply() (any, error) {
	line, err := c.line()
	if err != nil {
		return nil, err
	}
	n, _ := strconv.Atoi(string(line[1:]))
	switch {
	case line[0] == '-':
		return nil, fmt.Errorf("the server says %s", line[1:])
	case line[0] == '$' && n >= 0:
		body := make([]byte, n+2)
		_, err := io.ReadFull(c.in, body)
		return string(body[:n]), err
	case line[0] == '*' && n >= 0:
		list := make([]any, n)
		for i := 0; i < n && err == nil; i++ {
			list[i], err = c.reply()
		}
		return list, err
	}
	return string(line[1:]), nil
}
