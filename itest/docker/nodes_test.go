//go:build docker

package docker

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
)

var nodes = []string{"alice", "dave", "charlie", "bob"}

type invoice struct {
	Request string `json:"payment_request"`
	Hash    string `json:"payment_hash"`
	State   string
}

type payment struct{ Status, Preimage string }

type channelList struct {
	Channels []struct {
		Point     string `json:"channel_point"`
		Active    bool
		Local     int64 `json:"local_balance_msat,string"`
		Contracts []struct{ Kind string }
	}
}

// amounts holds msat for each node.
type amounts map[string]int64

func (a amounts) plus(b amounts) amounts {
	sum := maps.Clone(a)
	for name, amount := range b {
		sum[name] += amount
	}
	return sum
}

// The protocol's worked example: 100,000 sat from alice to bob with ψ = 0.
var (
	paid = amounts{"alice": -100_002_200, "dave": 1_100, "charlie": 1_100, "bob": 100_000_000}
	// Charlie claims bob's deposit on chain, where it rounds down to whole satoshis.
	griefed = amounts{"alice": 120_002_640, "dave": 80_000_880, "charlie": 240_003_000 - 200_003_520, "bob": -240_003_520}
)

// bobExpiry is how many blocks the contracts of the last channel last.
const bobExpiry = 40

// balances waits until each channel is active and empty, and sums each node's sides.
func (p *project) balances() amounts {
	p.Helper()
	sums := amounts{}
	for _, node := range nodes {
		p.eventually("the channels of "+node+" to be active and empty", func() error {
			sums[node] = 0
			for _, c := range gpcli[channelList](p, node, "listchannels").Channels {
				if !c.Active || len(c.Contracts) > 0 {
					return fmt.Errorf("%+v", c)
				}
				sums[node] += c.Local
			}
			return nil
		})
	}
	return sums
}

// disputes is what each node's ledger shows as compensation, less penalties.
func (p *project) disputes() amounts {
	p.Helper()
	net := amounts{}
	for _, node := range nodes {
		ledger := gpcli[struct {
			Received int64 `json:"compensation_received_msat,string"`
			Paid     int64 `json:"penalty_paid_msat,string"`
		}](p, node, "ledger")
		net[node] = ledger.Received - ledger.Paid
	}
	return net
}

func (p *project) status() devnet.Status {
	p.Helper()
	return decode[devnet.Status](p, p.run(p.in("alice", "gpnet", "status", "--json")...))
}

func (p *project) curveLibrary() string {
	p.Helper()
	return gpcli[struct {
		Library string `json:"curve_library"`
	}](p, "alice", "getinfo").Library
}

func (p *project) mine(blocks int) {
	p.Helper()
	p.run(p.in("alice", "gpnet", "mine", fmt.Sprint(blocks))...)
}

// pay sends the example's payment, and checks what it does to every balance.
func (p *project) pay() {
	p.Helper()
	before := p.balances()
	bill := gpcli[invoice](p, "bob", "addinvoice", "--amt", "100k")
	require.Equal(p, "succeeded", gpcli[payment](p, "alice", "payinvoice", bill.Request).Status)
	require.Equal(p, before.plus(paid), p.balances())
}

// lock sends the example's payment, and waits until bob has both contracts.
func (p *project) lock(bill invoice) {
	p.Helper()
	require.Equal(p, "in_flight", gpcli[payment](p, "alice", "payinvoice", bill.Request, "--psi-msat", "0", "--async").Status)
	p.eventually("the payment to reach bob", func() error {
		return equal(2, len(gpcli[channelList](p, "bob", "listchannels").Channels[0].Contracts))
	})
}

// hold stops a payment half way, with an honest bob who waits for its preimage.
func (p *project) hold() (bill invoice, preimage string) {
	p.Helper()
	secret := make([]byte, 32)
	rand.Read(secret)
	bill = gpcli[invoice](p, "bob", "addholdinvoice", fmt.Sprintf("%x", sha256.Sum256(secret)), "100k")
	p.lock(bill)
	p.eventually("bob to accept", func() error { return equal("accepted", gpcli[invoice](p, "bob", "lookupinvoice", bill.Hash).State) })
	return bill, hex.EncodeToString(secret)
}

// paymentOf is alice's view. gpcli exits with 1 for a griefed payment, so only its output counts.
func (p *project) paymentOf(bill invoice) payment {
	p.Helper()
	out, err := p.try(p.in("alice", "gpcli", "--json", "trackpayment", bill.Hash, "--async")...)
	require.NotEmpty(p, out, err)
	return decode[payment](p, out)
}

func (p *project) waitPayment(bill invoice, want payment) {
	p.Helper()
	p.eventually("the payment to end", func() error { return equal(want, p.paymentOf(bill)) })
}

// cutOff takes a node's only network away, so that it loses its peers and btcd.
func (p *project) cutOff(node string) (heal func()) {
	p.Helper()
	network := p.name + "_default"
	p.run("docker", "network", "disconnect", network, p.containers[node])
	return func() { p.run("docker", "network", "connect", "--alias", node, network, p.containers[node]) }
}

// channelCounts is how many open channels each node has.
func (p *project) channelCounts() (counts []uint32) {
	p.Helper()
	for _, node := range p.status().Nodes {
		counts = append(counts, node.Channels)
	}
	return counts
}
