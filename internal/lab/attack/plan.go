package attack

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// leastSide is what each side puts into the smallest channel.
	leastSide = topology.MinCapacity / 2
	// slotsSide has room to spare for a small payment in every slot.
	slotsSide penalty.Sat = 1_500_000
	// leastDeposit is what rent adds to a deposit at each hop.
	leastDeposit penalty.MSat = 1_000_000
	// The burn cap, a hundredth of the capacity, must hold twice the stakes.
	sidePerStake = 105
	mostEntries  = 20

	// A longer lease needs a larger stake, and so a larger exit, which weighs more.
	rentHold = 6 * time.Hour
)

// plan is the attacker's nodes and channels, and what it does with them.
type plan struct {
	kind
	limits
	spec    *lab.Spec
	victim  string
	network *topology.Topology
	targets []target
	// exits is the number of those that all targets share, and exitPolicy the victim's on any.
	exits      int
	exitPolicy routing.Policy

	// modes are set at the start.
	modes []mode
	lanes []*lane
	err   error
}

type mode struct{ node, mode string }

// Plan fits a run's attack to a victim, and to the budget.
func Plan(s *lab.Spec, victim string) (lab.Attacker, error) {
	k, known := kinds[s.Attack.Kind]
	if !known {
		return nil, fmt.Errorf("unknown attack %q", s.Attack.Kind)
	}
	targets, err := findTargets(s, victim)
	if err != nil {
		return nil, err
	}
	k.hold = holdOf(s, k)
	cfg, err := lab.ConfigOf(s.Topology, victim)
	if err != nil {
		return nil, err
	}
	limits, exits := limitsOf(cfg), s.Attack.Exits
	if exits == 0 && s.Topology.Protocol.Accountable() {
		exits = limits.reputationExits()
	}
	for {
		p := &plan{kind: k, limits: limits, spec: s, victim: victim, targets: targets, exits: exits}
		switch p.draw(); {
		case p.err != nil:
			return nil, p.err
		case p.afford():
			return &jam{plan: p}, nil
		case exits > 1 && (exits > len(targets) || s.Topology.Protocol.Accountable()):
			exits--
		case len(targets) > 1:
			targets = targets[:len(targets)-1]
		default:
			return nil, fmt.Errorf("a budget of %d sat is too little for the channels of %s", s.Attack.Budget, s.Attack.Kind)
		}
	}
}

func holdOf(s *lab.Spec, k kind) time.Duration {
	switch {
	case s.Attack.Hold != 0 || k.hold != 0:
		return cmp.Or(s.Attack.Hold, k.hold)
	case s.Attack.Fast:
		return fastHold
	case s.Topology.Protocol.Leases() && k.ends != onChain:
		return min(rentHold, s.Duration)
	}
	return s.Duration
}

func (p *plan) protocol() channel.Protocol { return p.spec.Topology.Protocol }

func (p *plan) draw() {
	network := *p.spec.Topology
	network.Nodes, network.Channels = slices.Clone(network.Nodes), slices.Clone(network.Channels)
	p.network, p.exitPolicy = &network, p.median(p.victim)
	if !p.applies(p.protocol()) {
		return
	}
	if p.extra != nil {
		p.extra(p)
	} else {
		p.addJam()
	}
}

// addJam gives each target an exit of its own, or a lane to each of those that all share.
func (p *plan) addJam() (sender, payee string) {
	// Money that is locked one way would leave room for honest payments to flow the
	// other way, and so back again. Under rent it is cheaper to take it as it comes.
	bothWays := p.uses == liquidity && p.exits == 0 && !p.protocol().Leases()
	senderMode := p.sender
	if bothWays {
		senderMode = p.payee
	}
	sender, payee = p.addNode("mallory", senderMode), p.addNode("trudy", p.payee)
	var shared []int
	for range p.exits {
		shared = append(shared, p.addExit(payee, p.sharedSide()))
	}
	for i, t := range p.targets {
		ways, exits := 1, shared
		if p.uses == proposals && p.protocol().Proposals() {
			// A sender proposes no more than an entry has slots for.
			if ways = proposalsPerPeer/p.slots + 1; i > 0 && p.exits == 0 {
				payee = p.addNode("trudy", p.payee)
			}
		}
		if exits == nil {
			exits = []int{p.addExit(payee, p.side(t, exitPlace))}
		}
		for range ways {
			in := p.addEntries(sender, t)
			for _, exit := range exits {
				p.addLane(sender, payee, t, in, exit)
			}
			if bothWays && !deterrent(t.outward) {
				p.addLane(payee, sender, t.reversed(), poolOf(exits[0]), in.channels[0])
			}
		}
	}
	return sender, payee
}

func (p *plan) addEntries(own string, t target) *pool {
	count, side := 1, p.side(t, entryPlace)
	if p.protocol().Accountable() {
		count, side = min(p.reputationEntries(), p.exits), side/4
	} else if p.protocol().Leases() && p.uses != liquidity && p.uses != deposits {
		// At a high rent an entry's stakes fill its burn cap before its slots, however large it is.
		life := min(p.blocksFor(p.hold)+t.inward.Delta+p.exitPolicy.Delta+penalty.Tolerance, penalty.MaxExpiry)
		count += int(min(2*sidePerStake*p.network.Rho().Rent(side.MSat(), life.Duration())/side.MSat(), mostEntries))
	}
	var channels []int
	for range count {
		channels = append(channels, p.addChannel(own, t.peer, side, topology.Policy{}))
	}
	return poolOf(channels...)
}

// How many deposits an entry and an exit carry for each payment: its own, and those of the channels before.
const (
	entryPlace = 1
	exitPlace  = 3
)

// side is what an entry or an exit needs on each side, to fill a target.
func (p *plan) side(t target, place uint64) penalty.Sat {
	if p.uses == liquidity || p.uses == deposits {
		return 2 * t.capacity
	}
	life := min(p.blocksFor(p.hold)+t.delta, penalty.MaxExpiry)
	each := max(p.spec.Attack.Amount, t.inward.MinAmount, 1000)
	each += p.exitPolicy.Fee(each)
	each += t.inward.Fee(each)
	var deposit penalty.MSat
	if p.protocol().Deposits() {
		deposit = p.network.Gamma.Compensation(each, life)
	}
	full := func(deposit penalty.MSat) penalty.Sat {
		return min(max(each, deposit.Times(place)).Times(uint64(p.slots)).Sat(), 2*t.capacity)
	}
	if p.uses == slots && p.protocol().Proposals() {
		return max(4*slotsSide, 2*full(deposit)) // for the larger of its amounts
	} else if !p.protocol().Leases() {
		return max(slotsSide, 2*full(deposit))
	}
	// Rent is owed on the whole of an exit, and goes to the victim, so it is no larger than it must be.
	side := full(max(deposit, leastDeposit))
	rent := func(total penalty.Sat, blocks penalty.Blocks) penalty.Sat {
		return p.network.Rho().Rent(total.MSat(), min(blocks+penalty.Tolerance, penalty.MaxExpiry).Duration()).Sat()
	}
	// The stakes are the target's, or at a high rent the exit's own, which grow with it.
	total, final := t.capacity+3*side, p.blocksFor(p.hold)
	stakes := rent(total, final+p.exitPolicy.Delta)
	for range 4 {
		stakes = max(stakes, rent(total+min(2*sidePerStake*stakes, topology.MaxCapacity), final))
	}
	if p.lasting {
		// Rent that is left in dispute stays under the burn cap too, and the exit's own adds to it.
		stakes += p.network.Rho().Rent((2 * total).MSat(), p.spec.Duration).Sat()
	}
	// The reserve and the commitment's fee come on top.
	if side += side/30 + leastSide + 2*penalty.Sat(place)*stakes; place == entryPlace {
		return side
	}
	return max(side, sidePerStake*stakes)
}

func (p *plan) sharedSide() (sum penalty.Sat) {
	for _, t := range p.targets {
		sum += p.side(t, exitPlace)
	}
	if p.protocol().Accountable() {
		return sum / p.share
	}
	return sum / penalty.Sat(p.exits)
}

// blocksFor is the final expiry that lets a payment be held for d.
func (p *plan) blocksFor(d time.Duration) penalty.Blocks {
	blocks := min((d+p.spec.BlockInterval-1)/p.spec.BlockInterval, time.Duration(penalty.MaxExpiry))
	return max(penalty.Blocks(blocks)+p.margin, config.MinExpiry)
}

// addNode gives a node a name that is free.
func (p *plan) addNode(base, misbehave string) string {
	name := base
	for i := 2; p.network.Node(name) != nil; i++ {
		name = fmt.Sprintf("%s-%d", base, i)
	}
	if p.network.Nodes = append(p.network.Nodes, topology.Node{Name: name}); misbehave != "" {
		p.modes = append(p.modes, mode{name, misbehave})
	}
	return name
}

// addChannel has the attacker open one over which it forwards for nobody. The
// honest side brings as much, and asks policy.
func (p *plan) addChannel(own, honest string, side penalty.Sat, policy topology.Policy) int {
	side = min(max(side, leastSide), topology.MaxCapacity/2)
	p.network.Channels = append(p.network.Channels, topology.Channel{
		Nodes: [2]string{own, honest}, Balances: [2]penalty.Sat{side, side},
		Policies: [2]topology.Policy{{BaseFee: new(config.MaxBaseFee)}, policy},
	})
	return len(p.network.Channels) - 1
}

func (p *plan) addExit(own string, side penalty.Sat) int {
	return p.addChannel(own, p.victim, side, terms(p.exitPolicy))
}

// afford shrinks the attacker's channels to the budget, and reports whether it can.
func (p *plan) afford() bool {
	own, budget := p.network.Channels[len(p.spec.Topology.Channels):], p.spec.Attack.Budget
	var spare penalty.Sat
	for _, c := range own {
		spare += c.Balances[0] - leastSide
	}
	left := budget - penalty.Sat(len(own))*leastSide
	if budget == 0 || left >= spare || left < 0 {
		return budget == 0 || left >= 0
	}
	for i := range own {
		side := leastSide + penalty.Sat(float64(own[i].Balances[0]-leastSide)*float64(left)/float64(spare))
		own[i].Balances = [2]penalty.Sat{side, side}
	}
	return true
}
