package shard

import "testing"

func TestAWriteIsGivenTimeForWhatIsUnsynced(t *testing.T) {
	p := newPuppet(t)
	p.disk.busySince.Store(1)
	stalledASecondLate := func() bool {
		p.disk.stalled(stalledAfter + 1000)
		return p.disk.stalled(stalledAfter + 1000)
	}
	for _, sync := range []bool{false, true} {
		b := p.DB.NewBatch()
		b.SetMeta("large", make([]byte, 10<<20))
		if err := b.Commit(sync); err != nil {
			t.Fatal(err)
		}
		if got := stalledASecondLate(); got != sync {
			t.Errorf("after megabytes, synced %v: stalled is %v", sync, got)
		}
	}
}
