package scenario

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
)

var (
	protocols = []channel.Protocol{channel.HTLC, channel.HTLC1, channel.HTLCGP, channel.HTLCGPRent}
	// rentFree are the paper's three.
	rentFree = protocols[:3]
)

// nearest says what is played where a deposit freeze does not exist as such.
var nearest = map[channel.Protocol]string{
	channel.HTLC:  "HTLC has no deposits, so its deposit freeze is a held payment of the same size.",
	channel.HTLC1: "HTLC1.0 locks a deposit only with its payment, so in its deposit freeze the sender locks 40,000 sat.",
}

// Comparison is every attack under every protocol.
type Comparison struct {
	// OK says that every claim holds, and that there are no Problems.
	OK     bool    `json:"ok"`
	Trials []Trial `json:"trials"`
	Claims []Claim `json:"claims"`
	// Problems are outcomes that differ from the protocols' arithmetic, or fail the audit.
	Problems []string `json:"problems"`
}

// Trial is one attack under one protocol, on a network of its own.
type Trial struct {
	Attack   string  `json:"attack"`
	Protocol string  `json:"protocol"`
	Attacker Party   `json:"attacker"`
	Victims  []Party `json:"victims"`
	// Bystanders are the other nodes.
	Bystanders []Party `json:"bystanders"`
	// Diverted counts the honest payments that went through the attacker instead of the victim.
	Diverted int `json:"diverted_payments"`
	// Toll is set under htlc-gp-rent.
	Toll *Toll `json:"toll,omitempty"`
	// Note says what was played, if the protocol does not allow the attack itself.
	Note string `json:"note,omitempty"`

	problems []string
}

// Party is what an attack did to one node, or to all of the attacker's, whose names are joined by "+".
type Party struct {
	Name string `json:"name"`
	// Locked is its own money in contracts and stakes during the attack.
	Locked penalty.MSat `json:"locked_msat"`
	// Gain is from its ledger, and leaves MinerFees out.
	Gain      int64       `json:"gain_msat"`
	MinerFees penalty.Sat `json:"miner_fees_sat"`
}

// Claim is a statement about the protocols that the trials bear out or not.
type Claim struct {
	Text  string `json:"text"`
	Holds bool   `json:"holds"`
}

// Compare runs the trials, a few at a time, each in a temporary directory. Of
// config it takes BinDir and Narrator.
func Compare(ctx context.Context, config devnet.Config) (*Comparison, error) {
	c := &Comparison{Trials: make([]Trial, len(attacks)*len(protocols))}
	config.Narrator.Step("Playing %d attacks under %d protocols, each on btcd and 4 daemons of its own", len(attacks), len(protocols))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0) + 1)
	// The longest are last in the table, and go first.
	for i := range slices.Backward(c.Trials) {
		a, protocol := attacks[i/len(protocols)], protocols[i%len(protocols)]
		group.Go(func() (err error) {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			if c.Trials[i], err = a.try(ctx, protocol, config.BinDir); err != nil {
				return fmt.Errorf("%s under %v: %w", a.name, protocol, err)
			}
			config.Narrator.Detail("done: %s under %v", a.name, protocol)
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	c.judge()
	return c, nil
}

func (a attack) try(ctx context.Context, protocol channel.Protocol, binDir string) (Trial, error) {
	trial := Trial{Attack: a.name, Protocol: protocol.String(), Bystanders: []Party{}}
	story, err := a.story()
	if err != nil {
		return trial, err
	}
	if story.Name, story.protocol = a.name, &protocol; a.name == freezing {
		trial.Note = nearest[protocol]
	}
	result, err := story.Run(ctx, devnet.Config{Temporary: true, BinDir: binDir})
	if err != nil {
		return trial, err
	}
	trial.Diverted, trial.Toll, trial.problems = result.diverted, result.Toll, result.Problems
	for _, node := range result.Nodes {
		switch party := (Party{node.Name, node.Locked, node.Ledger.Total(), node.MinerFees}); {
		case slices.Contains(a.attackers, node.Name):
			sum := trial.Attacker
			trial.Attacker = Party{strings.Join(a.attackers, "+"), sum.Locked + party.Locked, sum.Gain + party.Gain, sum.MinerFees + party.MinerFees}
		case slices.Contains(a.victims, node.Name):
			trial.Victims = append(trial.Victims, party)
		default:
			trial.Bystanders = append(trial.Bystanders, party)
		}
	}
	return trial, nil
}

func (c *Comparison) trial(attack string, protocol channel.Protocol) Trial {
	return c.Trials[slices.IndexFunc(c.Trials, func(t Trial) bool { return t.Attack == attack && t.Protocol == protocol.String() })]
}

func (t Trial) everyVictim(holds func(gain int64) bool) bool {
	return !slices.ContainsFunc(t.Victims, func(p Party) bool { return !holds(p.Gain) })
}

// free says that the attacker paid nothing, and the victims got nothing.
func (t Trial) free() bool {
	return t.Attacker.Gain == 0 && t.everyVictim(func(gain int64) bool { return gain == 0 })
}

// punished says that the attacker paid, and every victim was compensated.
func (t Trial) punished() bool {
	return t.Attacker.Gain < 0 && t.everyVictim(func(gain int64) bool { return gain > 0 })
}

// paysRent says that the attacker paid at least ρ · weight · time, and every victim got some.
func (t Trial) paysRent() bool { return t.Toll != nil && noFreeJam.holds(t.Toll) && t.punished() }

// feesOutweigh says that some victim paid miners more than it gained.
func (t Trial) feesOutweigh() bool {
	return slices.ContainsFunc(t.Victims, func(p Party) bool { return p.Gain < int64(p.MinerFees.MSat()) })
}

// freeWithoutRent says that an attack costs nothing under each of the paper's protocols.
func (c *Comparison) freeWithoutRent(attack string) bool {
	return !slices.ContainsFunc(rentFree, func(p channel.Protocol) bool { return !c.trial(attack, p).free() })
}

// rentClaims say where rent wins, and where it loses.
func (c *Comparison) rentClaims() []Claim {
	rent := func(attack string) Trial { return c.trial(attack, channel.HTLCGPRent) }
	cheaper := func(attack string) bool {
		return rent(attack).Attacker.Gain > c.trial(attack, channel.HTLCGP).Attacker.Gain
	}
	reversed := rent(reversal)
	return []Claim{
		{"A slot jam and a deposit freeze are free without rent.", c.freeWithoutRent(jamming) && c.freeWithoutRent(freezing)},
		{"With rent, a late release, a slot jam and a deposit freeze cost at least ρ · weight · time, and the victims are paid.", rent(lateness).paysRent() && rent(jamming).paysRent() && rent(freezing).paysRent()},
		{"With rent, a griefer still pays, and its victims are compensated.", rent(griefing).paysRent() && rent(competitor).paysRent()},
		{"Rent loses on timeouts: at its default γ, a griefer pays less than under HTLC-GP.", cheaper(griefing) && cheaper(competitor)},
		{"Rent loses on miners' fees: they exceed what the forwarder who goes on chain gains, and under HTLC-GP they do not.",
			rent(griefing).feesOutweigh() && !c.trial(griefing, channel.HTLCGP).feesOutweigh()},
		{"Rent loses on reverse griefing: the honest payee's stake burns, though the attacker loses at least half as much.",
			reversed.everyVictim(func(gain int64) bool { return gain < 0 && 2*reversed.Attacker.Gain <= gain })},
	}
}

// judge looks only at what was measured.
func (c *Comparison) judge() {
	robbery, jam := c.trial(reversal, channel.HTLC1), c.trial(competitor, channel.HTLC)
	c.Claims = []Claim{
		{"Griefing is free under HTLC.", c.trial(griefing, channel.HTLC).free() && c.trial(griefing, channel.HTLC).Attacker.Locked == 0},
		{"Jamming a competitor pays under HTLC.", jam.Attacker.Gain > 0 && jam.Diverted > 0},
		{"Reverse griefing robs the payee under HTLC1.0.", robbery.Attacker.Gain > 0 && robbery.everyVictim(func(gain int64) bool { return gain < 0 })},
		{"Under HTLC-GP a griefer pays, and its victims are compensated.", c.trial(griefing, channel.HTLCGP).punished() && c.trial(competitor, channel.HTLCGP).punished()},
		{"Under HTLC-GP reverse griefing wins nothing.", c.trial(reversal, channel.HTLCGP).free()},
		{"A late release escapes all three.", c.freeWithoutRent(lateness)},
	}
	c.Claims = append(c.Claims, c.rentClaims()...)
	c.Problems = []string{}
	for _, t := range c.Trials {
		for _, problem := range t.problems {
			c.Problems = append(c.Problems, fmt.Sprintf("%s under %s: %s", t.Attack, t.Protocol, problem))
		}
	}
	c.OK = c.Err() == nil
}

// Err names the claims that do not hold and the problems, or is nil.
func (c *Comparison) Err() error {
	wrong := slices.Clone(c.Problems)
	for _, claim := range c.Claims {
		if !claim.Holds {
			wrong = append(wrong, fmt.Sprintf("the runs do not show that %q", claim.Text))
		}
	}
	if len(wrong) == 0 {
		return nil
	}
	return fmt.Errorf("not the expected outcome: %s", strings.Join(wrong, "; "))
}

// String lays the comparison out for people.
func (c *Comparison) String() string {
	table := report.Table{{"ATTACK", "PROTOCOL", "ATTACKER", "LOCKS", "GAINS", "ρ·W·T", "VICTIMS GAIN", "OTHERS GAIN"}}
	notes := ""
	for _, t := range c.Trials {
		due := ""
		if t.Toll != nil {
			due = amount.Group(nearestSat(t.Toll.Due))
		}
		if t.Note != "" {
			notes += t.Note + "\n"
		}
		table.Add(t.Attack, t.Protocol, t.Attacker.Name, amount.Group(nearestSat(int64(t.Attacker.Locked))),
			signedSats(t.Attacker.Gain), due, gains(t.Victims), gains(t.Bystanders))
	}
	return fmt.Sprintf("%v\nAmounts are in sat, miners' fees apart. ρ·W·T is ρ · weight · time for the channels between honest nodes.\n"+
		"While b was jammed, all %d payments between a and c went through d, so b lost their fees.\n%s\n%v",
		table, honestPayments, notes, claimTable("CLAIM", c.Claims))
}

func claimTable(heading string, claims []Claim) report.Table {
	table := report.Table{{"HOLDS", heading}}
	for _, claim := range claims {
		table.Add(report.YesNo(claim.Holds), claim.Text)
	}
	return table
}

func gains(parties []Party) string {
	var cells []string
	for _, p := range parties {
		cells = append(cells, p.Name+" "+signedSats(p.Gain))
	}
	return strings.Join(cells, ", ")
}

// nearestSat rounds half away from zero.
func nearestSat(msat int64) int64 {
	if msat < 0 {
		return -nearestSat(-msat)
	}
	return (msat + 500) / 1000
}

func signedSats(msat int64) string { return report.Signed(nearestSat(msat)) }
