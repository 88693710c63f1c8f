package link

import (
	"context"
	"encoding/binary"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/chordal/chordal/internal/peer"
	"github.com/chordal/chordal/internal/wire/storepb"
)

const (
	queueBytes    = 32 << 20 // a lane refuses messages once it holds this much
	throttleBytes = 1 << 20  // only larger frames wait for the receiver's disk
	reuseBytes    = 1 << 20
	dialTimeout   = 2 * time.Second
	redialAfter   = 50 // milliseconds
	idleTimeout   = time.Minute
)

// Lane is an ordered, lossy stream of messages to one peer. Whatever is queued
// while one frame is being written goes out together in the next.
type Lane struct {
	to   *Peer
	kind peer.Lane
	wake chan struct{}
	down atomic.Bool
	full atomic.Bool // see setQueue

	mu       sync.Mutex
	queue    []byte
	session  uint64             // counts streams, and attempts at one
	cancel   context.CancelFunc // nil between sessions
	failedAt int64
	holds    int
}

// Loss is the end of a session, and of whatever was still queued in it.
type Loss struct {
	To      *Peer
	Lane    *Lane
	Session uint64
	// Unsent means that the session never began, so none of its messages arrived.
	Unsent bool
}

func (l *Lane) init(to *Peer, kind peer.Lane) {
	l.to, l.kind, l.wake = to, kind, make(chan struct{}, 1)
}

// Send queues the message that write appends, and returns the session that
// carries it. It returns 0, having sent nothing, if the lane is full or has just failed.
func (l *Lane) Send(write func([]byte) []byte) (session uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.queue) >= queueBytes || l.cancel == nil && !l.begin() {
		return 0
	}
	start := len(l.queue)
	l.setQueue(write(append(l.queue, 0, 0, 0, 0)))
	binary.BigEndian.PutUint32(l.queue[start:], uint32(len(l.queue)-start-4))
	if start == 0 {
		l.wakeUnlessHeld()
	}
	return l.session
}

// Full reports whether the lane has no room for another message.
func (l *Lane) Full() bool { return l.full.Load() }

// setQueue lets Full answer without the lock, which a large message holds for long.
func (l *Lane) setQueue(queue []byte) {
	l.queue = queue
	l.full.Store(len(queue) >= queueBytes)
}

func (l *Lane) wakeUnlessHeld() {
	if l.holds == 0 && len(l.queue) > 0 {
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
}

// hold keeps the lane from being woken until release, so that a burst of
// messages costs one frame. Waking it for the first would cost two or more.
func (l *Lane) hold() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.holds++
}

func (l *Lane) release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.holds--
	l.wakeUnlessHeld()
}

// Up reports whether the lane is worth sending on: its last session did not
// fail, or a new one has begun. If it is not, Up has it try again.
func (l *Lane) Up() bool {
	if !l.down.Load() {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cancel == nil {
		l.begin()
	}
	return false
}

func eachMessage(b []byte, visit func([]byte)) error {
	for len(b) > 0 {
		if len(b) < 4 {
			return errors.New("a frame ends inside a length")
		}
		n := uint64(binary.BigEndian.Uint32(b))
		if b = b[4:]; n == 0 || n > uint64(len(b)) {
			return errors.New("a message is empty, or longer than its frame")
		}
		visit(b[:n:n])
		b = b[n:]
	}
	return nil
}

func (l *Lane) begin() bool {
	n := l.to.network
	invited := l.to.greetedAt.Load() >= l.failedAt && l.to.recent(&l.to.greetedAt)
	if l.failedAt != 0 && n.Uptime()-l.failedAt < redialAfter && !invited {
		return false
	}
	n.mu.RLock()
	defer n.mu.RUnlock()
	if n.closed {
		return false
	}
	ctx, cancel := context.WithCancel(n.ctx)
	l.session++
	l.cancel = cancel
	n.streams.Go(func() { l.run(ctx, cancel, invited) })
	return true
}

func (l *Lane) hangUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cancel != nil {
		l.cancel()
	}
}

// run is one session.
func (l *Lane) run(ctx context.Context, cancel context.CancelFunc, invited bool) {
	n := l.to.network
	loss := Loss{To: l.to, Lane: l, Unsent: true}
	address := l.to.Node().Address
	if invited {
		// To skip the back-off. gRPC's ResetConnectBackoff walks a map without its lock.
		n.Pool.Forget(address, l.kind)
	}
	err := n.Call(address, l.kind, func(conn *grpc.ClientConn) error {
		timeout := time.AfterFunc(dialTimeout, cancel)
		stream, err := l.greet(ctx, conn, invited)
		if timeout.Stop(); err != nil {
			return err
		}
		loss.Unsent = false
		l.down.Store(false)
		return l.pump(stream)
	})
	cancel()
	if err == nil {
		return
	}
	if status.Code(err) == codeWrongNode {
		l.to.displaced.Store(true)
	}
	l.mu.Lock()
	loss.Session, l.cancel, l.failedAt = l.session, nil, n.Uptime()
	l.setQueue(nil)
	l.down.Store(true)
	l.mu.Unlock()
	n.handler.Lost(loss)
}

func (l *Lane) greet(ctx context.Context, conn *grpc.ClientConn, wait bool) (storepb.Link_StreamClient, error) {
	stream, err := storepb.NewLinkClient(conn).Stream(ctx, grpc.WaitForReady(wait))
	if err != nil {
		return nil, err
	}
	_ = stream.Send(&storepb.Frame{Greeting: l.to.network.Greeting(l.to.ID), Control: l.kind == peer.Control}) // Recv gives the cause
	_, err = stream.Recv()
	return stream, err
}

// pump writes frames until the stream breaks, or ends the session for lack of use.
func (l *Lane) pump(stream storepb.Link_StreamClient) error {
	n := l.to.network
	broken := make(chan error, 1)
	n.streams.Go(func() {
		_, err := stream.Recv()
		broken <- errors.Join(err, errors.New("the stream has ended"))
	})
	idle := time.NewTicker(idleTimeout)
	defer idle.Stop()
	var frame storepb.Frame
	var spare []byte
	for used := true; ; {
		l.mu.Lock()
		frame.Messages = l.queue
		l.setQueue(spare[:0])
		l.mu.Unlock()
		if len(frame.Messages) > 0 {
			used, frame.Mood = true, n.Mood()
			if err := stream.Send(&frame); err != nil {
				return <-broken
			}
		}
		if spare, frame.Messages = frame.Messages, nil; cap(spare) > reuseBytes {
			spare = nil
		}
		select {
		case <-l.wake:
			runtime.Gosched() // whoever is ready to run may add to this frame
		case err := <-broken:
			return err
		case <-idle.C:
			if !used && l.endIdle() {
				return nil
			}
			used = false
		}
	}
}

func (l *Lane) endIdle() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.queue) > 0 {
		return false
	}
	l.setQueue(nil)
	l.cancel = nil
	return true
}
