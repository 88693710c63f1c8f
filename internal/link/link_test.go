package link

import (
	"encoding/binary"
	"testing"
)

func TestALaneIsFullExactlyWhenItRefuses(t *testing.T) {
	l := &Lane{session: 1, cancel: func() {}}
	half := func(b []byte) []byte { return append(b, make([]byte, queueBytes/2)...) }
	for i, want := range []bool{false, false, true} {
		if full := l.Full(); full != want || full != (l.Send(half) == 0) {
			t.Errorf("before message %d, Full is %v", i, full)
		}
	}
}

func FuzzFrame(f *testing.F) {
	f.Add([]byte{0, 0, 0, 2, 1, 2, 0, 0, 0, 1, 3})
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 1})
	f.Fuzz(func(t *testing.T, frame []byte) {
		var again []byte
		err := eachMessage(frame, func(m []byte) {
			if len(m) == 0 {
				t.Fatal("a message has no kind")
			}
			again = append(binary.BigEndian.AppendUint32(again, uint32(len(m))), m...)
		})
		if (err == nil) != (string(again) == string(frame)) {
			t.Fatalf("%x was read as %x, with error %v", frame, again, err)
		}
	})
}
