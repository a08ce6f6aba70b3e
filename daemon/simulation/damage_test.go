package simulation

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/world"
)

// recording is a store of Bob's, and what Alice said to him when he started on it.
type recording struct {
	*world.World
	store *store.Memory
	heard []*world.Message
}

// busy has a record of every kind, a round under way, and a channel that is closing.
var (
	busy         = sync.OnceValue(func() *recording { return recordBob(channel.HTLCGP) })
	busyWithRent = sync.OnceValue(func() *recording { return recordBob(channel.HTLCGPRent) })
)

func recordBob(p channel.Protocol) *recording {
	w := quietWorld(new(verdict), p)
	alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
	bob.Misbehave("off")
	bob.Pay(alice.Invoice(10_000))
	w.Drain()
	alice.Pay(carol.HoldInvoice(10_000))
	bob.Pay(alice.HoldInvoice(10_000))
	settled, cancelled := alice.Pay(bob.HoldInvoice(10_000)), alice.Pay(bob.HoldInvoice(10_000))
	w.Drain()
	bob.ForceClose(carol)
	w.Mine(1)
	_, _ = settled.Settle(), cancelled.Cancel()
	w.RunTo(bob, alice, "settle").Take()

	r := &recording{World: w, store: bob.Backup()}
	w.Tamper = func(p *world.Pipe, m *world.Message) bool {
		if p.From == alice {
			r.heard = append(r.heard, m)
		}
		return true
	}
	bob.Restart()
	w.Heal()
	return r
}

func (r *recording) records(t require.TestingT) (records []store.Write) {
	require.NoError(t, r.store.Scan(nil, nil, false, func(key, value []byte) bool {
		records = append(records, store.Write{Key: bytes.Clone(key), Value: bytes.Clone(value)})
		return true
	}))
	return records
}

// replay runs Bob with one record replaced. He may refuse to start or to go on.
func (r *recording) replay(t *testing.T, record store.Write) error {
	w := emptyWorld(t, line(r.Hosts[1].Config.Channels.Protocol), 1)
	w.Chain, w.Now = r.Chain.Clone(), r.Now
	alice, bob := w.Hosts[0], w.Hosts[1]
	bob.Disk.Memory = r.store.Clone()
	require.NoError(t, bob.Disk.Apply([]store.Write{record}))
	n, err := bob.Open()
	if err != nil {
		return err
	}
	inputs := []func(){func() { n.Tip(w.Chain.Height()); n.PeerUp(alice.ID) }}
	for _, m := range r.heard {
		inputs = append(inputs, func() { n.Receive(alice.ID, m) })
	}
	inputs = append(inputs, func() {
		w.Extend(1)
		block, _ := w.Chain.Next(r.Hosts[1].Blocks())
		block.Height += 100
		n.SetTime(w.Now.Add(time.Hour))
		n.Block(block)
		for _, l := range n.Links.All() {
			l.Status()
		}
		page := step.Page{Limit: 100}
		_, _, _, _ = n.Links.Closed(), n.Payments.List(page), n.Invoices.List(page, false), n.Ledger.List(page, nil)
	})
	for _, input := range inputs {
		input()
		if _, err := n.Commit(); err != nil {
			return err
		}
	}
	return nil
}

func FuzzStoredRecord(f *testing.F) {
	records := busy().records(f)
	for i, r := range records {
		f.Add(uint8(i), r.Value)
		f.Add(uint8(i), r.Value[:len(r.Value)/2])
	}
	f.Fuzz(func(t *testing.T, at uint8, value []byte) {
		was := records[int(at)%len(records)]
		if err := busy().replay(t, store.Write{Key: was.Key, Value: value}); bytes.Equal(value, was.Value) {
			require.NoError(t, err)
		}
	})
}

// spoil calls try with each field of a decoded record dropped, and each number out
// of range. Random bytes seldom get that far past the decoder.
func spoil(value any, path string, try func(path string)) {
	switch v := value.(type) {
	case []any:
		if len(v) != 0 {
			spoil(v[0], path+".0", try)
		}
	case map[any]any:
		keys := slices.SortedFunc(maps.Keys(v), func(a, b any) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
		for _, key := range keys {
			was, at := v[key], fmt.Sprint(path, ".", key)
			delete(v, key)
			try(at + " dropped")
			if _, number := was.(uint64); number {
				v[key] = math.MaxUint8
				try(at + " set to 255")
			}
			v[key] = was
			spoil(was, at, try)
		}
	}
}

func TestDamagedRecordsCauseNoPanic(t *testing.T) {
	runs := []*recording{busy()}
	if !testing.Short() {
		runs = append(runs, busyWithRent())
	}
	for _, run := range runs {
		for _, r := range run.records(t) {
			var record any
			require.NoError(t, cbor.Unmarshal(r.Value, &record))
			spoil(record, fmt.Sprintf("%c", r.Key[0]), func(path string) {
				value, err := cbor.Marshal(record)
				require.NoError(t, err)
				assert.NotPanics(t, func() { _ = run.replay(t, store.Write{Key: r.Key, Value: value}) }, path)
			})
		}
	}
}
