package main

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

// etcdTerms says how etcd is run, for the report.
func (o *options) etcdTerms() string {
	connections := "Its clients share one connection to each member, which lets gRPC batch their writes; each Chordal client has its own."
	if o.etcdUnshared {
		connections = "Each of its clients has its own connection, as Chordal's do."
	}
	return "etcd has 3 members on the same disk, syncs every write and reads linearizably, through its official Go client. " +
		"It gets `GOGC=200` and an 8 GiB quota, logs only errors, and is never made to compact. " + connections +
		" That client takes more of the shared cores than our Redis client does, so compare server CPU as well as rates."
}

func (l *lab) startEtcd(ctx context.Context, c *cluster) error {
	c.connect = func(ctx context.Context, n int, r route) ([]client, error) {
		var leader *server
		if r == direct {
			var err error
			if leader, err = etcdLeader(ctx, c); err != nil {
				return nil, err
			}
		}
		shared := map[*server]*clientv3.Client{}
		return c.distribute(n, r, func(s *server) (_ client, err error) {
			if leader != nil {
				s = leader
			}
			if shared[s] == nil || l.etcdUnshared {
				if shared[s], err = dialEtcd(ctx, s); err != nil {
					return nil, err
				}
			}
			return &etcdClient{ctx: ctx, kv: shared[s], scratch: newScratch(c.valueSize)}, nil
		})
	}
	members := each(c.servers, func(s *server) string { return s.name + "=http://" + s.peer })
	for _, s := range c.servers {
		s.env = []string{"GOGC=200"}
		s.args = []string{
			"etcd", "--name", s.name, "--data-dir", filepath.Join(s.home, "data"), "--initial-cluster", strings.Join(members, ","),
			"--listen-peer-urls", "http://" + s.peer, "--initial-advertise-peer-urls", "http://" + s.peer,
			"--listen-client-urls", "http://" + s.plain, "--advertise-client-urls", "http://" + s.plain,
			"--quota-backend-bytes", "8589934592", "--logger", "zap", "--log-level", "error",
		}
		if err := s.start(); err != nil {
			return err
		}
	}
	return await(ctx, "a leader", 100*time.Millisecond, func(ctx context.Context) error {
		_, err := etcdLeader(ctx, c)
		return err
	})
}

// dialEtcd returns a client of one member, which is closed when ctx ends.
func dialEtcd(ctx context.Context, s *server) (*clientv3.Client, error) {
	conn, err := clientv3.New(clientv3.Config{Endpoints: []string{s.plain}, Logger: zap.NewNop()})
	if err == nil {
		context.AfterFunc(ctx, func() { conn.Close() })
	}
	return conn, err
}

// etcdLeader returns the leader, if every member answers.
func etcdLeader(ctx context.Context, c *cluster) (leader *server, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, s := range c.servers {
		conn, err := dialEtcd(ctx, s)
		if err != nil {
			return nil, err
		}
		status, err := conn.Status(ctx, s.plain)
		if err != nil {
			return nil, err
		} else if status.Leader == status.Header.MemberId {
			leader = s
		}
	}
	if leader == nil {
		return nil, fmt.Errorf("none of etcd's %d members leads", len(c.servers))
	}
	return leader, nil
}

type etcdClient struct {
	ctx context.Context
	kv  clientv3.KV
	scratch
}

// do sends a lone request as a Put or a Range. etcd has no pipeline, so a batch,
// which only loading and reading back use, is a transaction.
func (c *etcdClient) do(batch []request) error {
	if len(batch) == 1 {
		res, err := c.kv.Do(c.ctx, c.op(batch[0]))
		if err != nil {
			return err
		}
		return c.checkRange(batch[0], res.Get())
	}
	res, err := c.kv.Txn(c.ctx).Then(each(batch, c.op)...).Commit()
	if err != nil {
		return err
	} else if len(res.Responses) != len(batch) {
		return fmt.Errorf("%w: %d results for %d requests", errWrongReply, len(res.Responses), len(batch))
	}
	for i, r := range batch {
		if err := c.checkRange(r, (*clientv3.GetResponse)(res.Responses[i].GetResponseRange())); err != nil {
			return err
		}
	}
	return nil
}

func (c *etcdClient) op(r request) clientv3.Op {
	if r.write {
		return clientv3.OpPut(string(c.key(r)), string(c.value(r)))
	}
	return clientv3.OpGet(string(c.key(r)))
}

func (c *etcdClient) checkRange(r request, res *clientv3.GetResponse) error {
	if r.write {
		return nil // a Put without an error has nothing more to say
	} else if res == nil || len(res.Kvs) != 1 {
		return c.check(r, nil)
	}
	return c.check(r, res.Kvs[0].Value)
}
