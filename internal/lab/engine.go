package lab

import (
	"context"
	"time"

	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

// Stage is what traffic and attacks can do to a network: no more than its users
// can. No method waits, and all callbacks come one at a time.
type Stage interface {
	// Now is the time since the network was ready.
	Now() time.Duration
	After(d time.Duration, f func())
	// Pay pays a new invoice. cancel has the payee withdraw it.
	Pay(p Payment, done func(Outcome)) (cancel func())
	// Misbehave takes a mode of `gpcli misbehave`.
	Misbehave(node, mode string)
}

// Engine is a running network, which mines a block at each interval.
type Engine interface {
	Stage
	// Pass lets time go by, and runs the callbacks.
	Pass(ctx context.Context, d time.Duration) error
	// Drain goes on, with as many blocks as it takes, until every payment has
	// ended and every channel is open or closed.
	Drain(ctx context.Context) error
	// ExtendHistory has reputation take the last observed as if it had lasted asIf.
	ExtendHistory(ctx context.Context, observed, asIf time.Duration) error
	// Books are in the order of the topology's nodes.
	Books(ctx context.Context) ([]Books, error)
	Close() error
}

// MostBlocksToDrain outlasts the longest expiry, and the longest delay of a second stage after it.
const MostBlocksToDrain = 3 * penalty.Height(penalty.MaxExpiry)

// Launcher starts an engine on a topology, with the spec's blocks, delay and seed.
type Launcher func(ctx context.Context, t *topology.Topology, s *Spec) (Engine, error)

// Payment is one to make.
type Payment struct {
	From, To string
	Amount   penalty.MSat
	// Path numbers the topology's channels, and has no limit on fees. Without one, the sender finds a route.
	Path     []int
	Psi      *penalty.MSat
	Attempts uint32
	// Hold makes an invoice that is never settled. It has no limit on rent, and still says that it is accountable.
	Hold bool
	// FinalExpiry is the payee's own if zero.
	FinalExpiry penalty.Blocks
}

// Outcome is how a payment ended.
type Outcome struct {
	Status payments.Status
	// Route names the nodes after the sender, in the last attempt.
	Route                          []string
	Attempts                       int
	Fee, AttemptFees, Compensation penalty.MSat
	Failure                        string
}

// Books are one node's, in msat.
type Books struct {
	Ledger ledger.Totals
	// Free is in its wallet and its open channels, and Locked in their contracts and stakes.
	Free, Locked int64
	// Peers has a name for each open channel.
	Peers []string
}

func (b *Books) net(gains []ledger.Kind, losses ...ledger.Kind) (sum int64) {
	for _, kind := range gains {
		sum += int64(b.Ledger[kind])
	}
	for _, kind := range losses {
		sum -= int64(b.Ledger[kind])
	}
	return sum
}

// earned is all but the node's own payments and the chain's fees.
func (b *Books) earned() int64 {
	return b.rent() + b.net([]ledger.Kind{ledger.RoutingFee, ledger.AttemptFeeReceived, ledger.Compensation, ledger.Justice},
		ledger.AttemptFeePaid, ledger.Penalty, ledger.Burned, ledger.DustLoss)
}

func (b *Books) rent() int64 { return b.net([]ledger.Kind{ledger.RentReceived}, ledger.RentPaid) }

func (b *Books) spent() int64 {
	return b.net([]ledger.Kind{ledger.PaymentSent, ledger.PaymentFee}, ledger.PaymentReceived)
}

func (b *Books) chainFees() int64 {
	return b.net([]ledger.Kind{ledger.ChainFee, ledger.AnchorPaid}, ledger.AnchorSwept)
}

// Attacker is an attack that has been planned against one victim.
type Attacker interface {
	// Network is the honest one, followed by the attacker's nodes and by the channels that it opens.
	Network() *topology.Topology
	// Start begins an attack that lasts as long as the run, and Stop lets go of what it means to.
	Start(Stage)
	Stop()
}
