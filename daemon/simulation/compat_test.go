package simulation

import (
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// Each directory in testdata/stores holds three stores as one release left them.
// Add one when the format changes, and never rewrite an old one. A name that ends
// in -rent is for that protocol.
var fixtureFlag = flag.String("fixture", "", "write this release's stores to a new directory of this name in testdata/stores")

const fixtures = "testdata/stores"

// fixturePreimage settles the payment that Carol holds in every fixture.
var fixturePreimage = channel.Preimage{'f', 'i', 'x', 't', 'u', 'r', 'e'}

func fixtureShape(name string) shape {
	if strings.HasSuffix(name, "-rent") {
		return line(channel.HTLCGPRent)
	}
	return gp
}

// dump has a line for each record: its key and its value, in hex.
func dump(t require.TestingT, b store.Backend) string {
	var text strings.Builder
	require.NoError(t, b.Scan(nil, nil, false, func(key, value []byte) bool {
		fmt.Fprintf(&text, "%x %x\n", key, value)
		return true
	}))
	return text.String()
}

func load(t *testing.T, path string) *store.Memory {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	m := store.NewMemory()
	for line := range strings.Lines(string(text)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		var w store.Write
		w.Key, err = hex.DecodeString(key)
		require.NoError(t, err)
		w.Value, err = hex.DecodeString(value)
		require.NoError(t, err)
		require.NoError(t, m.Apply([]store.Write{w}))
	}
	return m
}

// writeFixture leaves one payment settled, one held by Carol, and one back from
// Carol with a round half done.
func writeFixture(t *testing.T, dir string) {
	w, alice, bob, carol := script(t, fixtureShape(dir))
	alice.Pay(carol.Invoice(10_000))
	w.Drain()
	alice.Pay(carol.IssueFor(fixturePreimage.Hash(), 20_000))
	w.Drain()
	carol.Pay(alice.Invoice(40_000))
	w.RunTo(bob, alice, "pay").Deliver()

	require.NoError(t, os.MkdirAll(fixtures, 0o755))
	require.NoError(t, os.Mkdir(dir, 0o755))
	for _, h := range w.Hosts {
		require.NoError(t, os.WriteFile(filepath.Join(dir, h.Name+".hex"), []byte(dump(t, h.Disk)), 0o644))
	}
}

func TestStoresOfEveryReleaseStillWork(t *testing.T) {
	if *fixtureFlag != "" {
		writeFixture(t, filepath.Join(fixtures, *fixtureFlag))
	}
	releases, err := os.ReadDir(fixtures)
	require.NoError(t, err)
	require.NotEmpty(t, releases)
	for _, release := range releases {
		t.Run(release.Name(), func(t *testing.T) {
			w := emptyWorld(t, fixtureShape(release.Name()), 2)
			w.Now = w.Now.Add(penalty.MinGrace)
			for _, h := range w.Hosts {
				h.Disk.Memory = load(t, filepath.Join(fixtures, release.Name(), h.Name+".hex"))
				require.NoError(t, store.Upgrade(h.Disk))
				h.Start()
			}
			adopt(w, w.Hosts[0].Blocks())
			w.Heal()
			finishFixture(t, w, w.Hosts[0], w.Hosts[1], w.Hosts[2])
		})
	}
}

// adopt makes a chain of empty blocks under the hashes that a store knows.
func adopt(w *world.World, known []block.ID) {
	w.Chain.Blocks = make([]world.MinedBlock, known[len(known)-1].Height+1)
	for _, id := range known {
		w.Chain.Blocks[id.Height].Hash = id.Hash
	}
}

func finishFixture(t *testing.T, w *world.World, alice, bob, carol *world.Host) {
	require.NoError(t, carol.Command(func() error { return carol.Switch.SettleInvoice(fixturePreimage) }))
	w.Pass(2 * time.Second)
	w.RequireNoClose()

	page := step.Page{Limit: 20}
	sent := append(alice.Payments.List(page), carol.Payments.List(page)...)
	billed := append(carol.Invoices.List(page, false), alice.Invoices.List(page, false)...)
	for i, amount := range []penalty.MSat{10_000_000, 20_000_000, 40_000_000} {
		require.Equal(t, payments.Succeeded, sent[i].Status)
		require.Equal(t, amount, sent[i].Amount)
		require.Equal(t, billed[i].Hash, sent[i].Preimage.Hash())
		require.Equal(t, invoices.Settled, billed[i].State)
		require.Equal(t, amount, billed[i].Paid)
	}
	// Each attempt costs its sender two slots' price, of which one goes to its payee.
	var price penalty.MSat
	if alice.Rent() != nil {
		price = slotPrice
	}
	require.Equal(t, stake.MSat()+10_000_000-2*baseFee-3*price, alice.Balance())
	require.Equal(t, stake.MSat()-10_000_000-baseFee, carol.Balance())
	require.Equal(t, 3*baseFee, bob.Ledger.Total(ledger.RoutingFee))
	require.Len(t, bob.Ledger.List(page, func(e *ledger.Entry) bool { return e.Forward != nil }), 3)
}
