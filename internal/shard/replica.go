package shard

import (
	"fmt"
	"io"
	"log"
	"math"
	"sync"
	"sync/atomic"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/chordal/chordal/internal/link"
	"github.com/chordal/chordal/internal/storage"
	"github.com/chordal/chordal/internal/wire/storepb"
)

// replica is this node's member of one shard's group.
type replica struct {
	host  *Host
	shard int
	name  storage.Shard
	id    uint64

	// term is raised before the replica says anything in that term. See Witness.
	term atomic.Uint64
	// leaderNode is the node that the replica takes for the leader, or 0.
	leaderNode atomic.Uint64

	// stored is held to change the stored state, and is taken before mu.
	stored sync.Mutex
	inbox  inbox

	mu        sync.Mutex
	closed    bool
	raft      *raft.RawNode
	log       *raftLog
	machine   *machine
	committed committed
	hard      storage.HardState
	leader    uint64 // a replica id, or 0
	role      raft.StateType
	// peers has the group's other members, and any newer ones that have spoken.
	peers    map[uint64]*link.Peer
	synced   *storepb.Descriptor // the latest that a restart would come back to
	writing  int                 // jobs queued for the disk
	promises int                 // those of them that store the hard state
	orphaned int                 // ticks left in which to call a quick election
	floor    uint64              // the leader has no use for the entries up to here
	clock    clock
	// acknowledged is set while Raft reacts to the acknowledgement of an append.
	acknowledged bool
	leadership
	answers []answer // to be given once mu is released
}

type answer struct {
	to    func(Reply)
	reply Reply
}

// load starts the replica of a shard from the disk, if there is one.
func (h *Host) load(shard int) error {
	name := storage.ShardOf(h.Layout, shard)
	state, err := h.DB.State(name)
	if state == nil {
		return err
	}
	if err := state.Group.Check(len(h.slots)); err != nil {
		return h.damaged(shard, fmt.Errorf("%w: %w", storage.ErrDamaged, err))
	}
	r := &replica{host: h, shard: shard, name: name, id: state.Replica, synced: state.Group, orphaned: orphanTicks}
	if r.hard, err = h.DB.HardState(name); err != nil {
		return err
	}
	if r.machine, err = loadMachine(h.DB, name, state); err != nil {
		return err
	}
	if r.log, err = loadLog(r, state); err != nil {
		return err
	}
	// The commit index is stored only when it matters, but what was applied was committed.
	r.hard.Commit = max(r.hard.Commit, state.Applied)
	if r.hard.Commit > r.log.last() || state.Applied < state.Truncated {
		return h.damaged(shard, fmt.Errorf("%w: the log lacks committed entries", storage.ErrDamaged))
	}
	r.raft, err = raft.NewRawNode(&raft.Config{
		ID:                        r.id,
		ElectionTick:              electionTicks,
		HeartbeatTick:             1,
		Storage:                   r.log,
		Applied:                   state.Applied,
		AsyncStorageWrites:        true,
		MaxSizePerMsg:             1 << 20,
		MaxCommittedSizePerReady:  4 << 20, // also bounds what is handed over and not yet applied
		MaxUncommittedEntriesSize: 32 << 20,
		MaxInflightMsgs:           1024,
		MaxInflightBytes:          8 << 20,
		CheckQuorum:               true,
		PreVote:                   true,
		DisableProposalForwarding: true,
		StepDownOnRemoval:         true,
		Logger:                    quietLogger{&raft.DefaultLogger{Logger: log.New(io.Discard, "", 0)}},
	})
	if err != nil {
		return err
	}
	r.term.Store(r.hard.Term)
	r.clock.reach(state.Time, h.Network.Uptime())
	r.meetMembers()
	h.slots[shard].replica.Store(r)
	signal(h.changed)
	return nil
}

// quietLogger keeps Raft's panics and drops its commentary.
type quietLogger struct{ *raft.DefaultLogger }

func (quietLogger) Infof(string, ...any) {}

func (r *replica) meetMembers() {
	r.peers = map[uint64]*link.Peer{}
	for _, m := range r.machine.group.Members {
		if m.Replica != r.id {
			r.peers[m.Replica] = r.host.Network.Learn(m.Node)
		}
	}
}

// do runs f under the lock, after whatever is in the inbox, and then gives the
// answers that have fallen due. It does nothing in a closed replica.
func (r *replica) do(f func()) (open bool) {
	r.mu.Lock()
	return r.doAndUnlock(f)
}

func (r *replica) doAndUnlock(f func()) (open bool) {
	var few [4]answer
	answers, open := r.runAndUnlock(f, few[:0])
	for _, a := range answers {
		a.to(a.reply)
	}
	return open
}

func (r *replica) runAndUnlock(f func(), due []answer) (answers []answer, open bool) {
	defer r.mu.Unlock()
	defer func() {
		// Raft panics on a broken invariant or an unreadable log. The node must
		// stop, but a program that embeds it need not.
		if p := recover(); p != nil {
			r.closed = true
			_ = r.host.damaged(r.shard, fmt.Errorf("raft: %v", p))
		}
	}()
	for _, e := range r.inbox.take() {
		r.step(func() { r.react(e) })
	}
	open = !r.closed // so a panic leaves it saying whether f began
	r.step(f)
	r.endTurn()
	if r.host.DB.Err() == nil { // otherwise a failed read may be behind them
		due = append(due, r.answers...)
	}
	clear(r.answers)
	r.answers = r.answers[:0]
	return due, open
}

// step runs f, and then all that Raft wants done as a result.
func (r *replica) step(f func()) {
	if r.closed {
		return
	}
	f()
	for !r.closed {
		if r.mayApply() {
			r.apply()
		} else if r.raft.HasReady() {
			r.handle(r.raft.Ready())
		} else {
			break
		}
	}
	r.acknowledged = false
}

// close stops the replica for good. Its stored state stays.
func (r *replica) close() { r.do(r.closeLocked) }

func (r *replica) closeLocked() {
	r.setRole(raft.StateFollower, raft.None)
	r.closed = true
	r.host.unflushed.Add(-r.machine.bytes)
}

func (r *replica) handle(rd raft.Ready) {
	promised := false // to a term or a vote
	if hard := rd.HardState; hard != nil {
		promised = hard.GetTerm() != r.hard.Term || hard.GetVote() != r.hard.Vote
		r.hard = storage.HardState{Term: hard.GetTerm(), Vote: hard.GetVote(), Commit: hard.GetCommit()}
		r.term.Store(r.hard.Term)
	}
	if promised {
		r.orphaned = 0 // an election is under way
	}
	if rd.SoftState != nil {
		r.setRole(rd.RaftState, rd.Lead)
	}
	for _, m := range rd.Messages {
		switch m.GetType() {
		case raftpb.MsgStorageAppend:
			r.persist(m.Entries, promised, m.Responses)
		case raftpb.MsgStorageApply:
			r.committed.add(m)
		case raftpb.MsgSnap:
			r.sendSnapshot(m.GetTo())
		default:
			if !r.redundant(m) {
				r.send(m)
			}
		}
	}
}

// persist has entries and the hard state synced, and only then delivers the
// responses that depend on them, or on anything queued before them.
func (r *replica) persist(entries []*raftpb.Entry, promised bool, responses []*raftpb.Message) {
	if len(entries) == 0 && !promised && (r.writing == 0 || len(responses) == 0) {
		r.deliver(responses)
		return
	}
	j := job{replica: r, entries: entries, responses: responses, overwrites: r.log.append(entries)}
	for _, e := range entries {
		// Whoever holds two configuration changes must know that the first is
		// committed, even after a crash, or it could vote by a set two steps old.
		promised = promised || e.GetType() != raftpb.EntryNormal
	}
	if promised {
		j.hard = r.hard
	}
	r.enqueue(j)
}

func (r *replica) enqueue(j job) {
	if r.writing++; j.promises() {
		r.promises++
	}
	r.host.disk.enqueue(j)
}

// persisted finishes a job.
func (r *replica) persisted(j *job) {
	if r.writing--; j.promises() {
		r.promises--
	}
	r.acknowledged = r.established() // by the leader's own disk
	r.deliver(j.responses)
	if j.group != nil {
		r.synced = j.group
		signal(r.host.changed)
	}
}

func (r *replica) deliver(responses []*raftpb.Message) {
	for _, m := range responses {
		if m.GetTo() == r.id {
			_ = r.raft.Step(m) // fails only if this replica has been removed
		} else {
			r.send(m)
		}
	}
}

func (r *replica) tick(odd bool) {
	// An election waits for votes to be synced. To count that time against it
	// would have a busy disk start one election after another.
	if r.leader != raft.None || r.promises == 0 {
		r.raft.Tick()
	}
	if r.role == raft.StateLeader {
		r.tickLeader(odd)
	} else {
		r.tickOrphan()
	}
	if r.needsFlush() {
		signal(r.host.flushSoon)
	}
}

// orphanTicks is how long a replica without a leader goes on calling quick elections.
const orphanTicks = 2 * electionTicks

// orphan is called when the connection to the leader has broken, which is
// faster news than a timeout. If it is false news, the pre-vote is turned down
// and the next heartbeat puts things right.
func (r *replica) orphan() {
	_ = r.raft.ForgetLeader() // cannot fail
	r.orphaned = orphanTicks
}

// tickOrphan has the voters take turns, so that they do not split the vote, and
// start from different ones in different shards, so that leaders are spread.
func (r *replica) tickOrphan() {
	if r.orphaned == 0 || r.leader != raft.None {
		r.orphaned = 0
		return
	}
	voters := r.machine.group.Voters()
	if voters[(r.shard+orphanTicks-r.orphaned)%len(voters)].Replica == r.id {
		_ = r.raft.Campaign() // cannot fail
	}
	r.orphaned--
}

// none is an index past every log.
const none = math.MaxUint64
