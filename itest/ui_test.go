package itest

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
)

const hostileAlias = `<img src=x onerror=alert(1)>`

// The amounts are those of the protocol's worked example: 100,000 sat with ψ = 0.
func TestLiveView(t *testing.T) {
	chromium := findChromium(t)
	network := topology.Default()
	network.Node("dave").Options = topology.Options{"alias": hostileAlias}
	h := start(t, network)
	p := h.browse(chromium, h.serveUI())

	p.shows(".node .alias", hostileAlias)
	p.shows("main img")
	p.shows(`[data-channel="alice dave"] .balance`, "10,000,000", "10,000,000")

	watchHonestPayment(p)
	watchGriefing(p)
	watchOutage(p)
	require.Empty(t, p.console())

	// The browser logs a refusal, so this comes last.
	p.set("#pay-amount", "0")
	p.click("#pay-send")
	p.shows("#notice", "the amount must be more than zero")
}

// watchHonestPayment steps through the story's first chapter.
func watchHonestPayment(p *page) {
	p.click("#pause")
	p.click("#guide-next")
	for _, step := range []struct{ phase, caption, locked string }{
		{"1. Propose →", "alice proposes 100,002.2 sat to dave", ""},
		{"1. Propose →", "dave proposes 100,001.1 sat to charlie", ""},
		{"1. Propose →", "charlie proposes 100,000 sat to bob", ""},
		{"2. Deposit ←", "bob locks a deposit of 240,003.52 sat with charlie", "240,003.52"},
		{"2. Deposit ←", "charlie locks a deposit of 200,003.52 sat with dave", "200,003.52"},
		{"2. Deposit ←", "dave locks a deposit of 120,002.64 sat with alice", "120,002.64"},
		{"3. Pay →", "alice locks 100,002.2 sat for dave", "100,002.2"},
		{"3. Pay →", "dave locks 100,001.1 sat for charlie", "100,001.1"},
		{"3. Pay →", "charlie locks 100,000 sat for bob", "100,000"},
		{"4. Release ←", "bob shows the secret x, and takes 100,000 sat from charlie", "100,001.1"},
		{"4. Release ←", "charlie shows the secret x, and takes 100,001.1 sat from dave", "100,002.2"},
		{"4. Release ←", "dave shows the secret x, and takes 100,002.2 sat from alice", ""},
	} {
		p.shows("#caption strong", step.caption)
		p.shows("#phases [aria-current]", step.phase)
		if step.locked == "" {
			p.shows(".lock")
		} else {
			p.lists(".lock strong", step.locked)
		}
		p.click("#next")
	}
	p.shows(`[data-channel="alice dave"] .balance`, "9,899,997.8", "10,100,002.2")
	p.shows("#guide-title", "Now bob turns griefer")
	p.set("#pace", "0")
	p.click("#pause")
}

// watchGriefing uses the forms and the mining buttons.
func watchGriefing(p *page) {
	p.click("#grief-start")
	p.shows(`.node[data-node="bob"] .mode`, "withhold")
	p.click("#pay-send")
	p.shows(".lock strong", "120,002.64", "100,002.2", "200,003.52", "100,001.1", "240,003.52", "100,000")
	p.shows(".lock .expiry", "expires in 120 blocks", "expires in 80 blocks", "expires in 40 blocks")

	p.click("#mine-1")
	p.shows(".lock .expiry", "expires in 119 blocks", "expires in 79 blocks", "expires in 39 blocks")
	p.click("#mine-expiry")
	p.shows(".lock .expiry", "expires in 80 blocks", "expires in 40 blocks", "expired")
	p.lists("#chain .when", "mempool")
	p.lists("#chain p", "Commitment: charlie closes the channel by force")

	p.click("#mine-10")
	p.shows(".lock")
	p.lists("#chain p", "Timeout: the payer takes the deposit of 240,003 sat")
	p.lists("#chain p", "Timeout: the payer takes the payment of 100,000 sat")
	// Charlie's is short of 40,000 by what the output rounds off.
	p.shows(".node .net", "+120,002.64", "+80,000.88", "+39,999.48", "−240,003.52")
	p.click(`.node[data-node="alice"]`)
	p.lists("#ledgers td", "Deposit taken")
	p.click("#grief-stop")
	p.shows(".node .mode")
}

func watchOutage(p *page) {
	p.must(p.Kill(p.ctx, "dave", devnet.Btcd))
	p.shows("#trouble", "Not answering: btcd, dave. The page shows what was last known, and catches up by itself.")
	p.shows(".node.down .alias", hostileAlias)
	p.must(p.Start(p.ctx, devnet.Btcd, "dave"))
	p.shows("#trouble", "")

	p.must(p.WaitRoutable(p.ctx))
	p.set("#pay-from", "dave")
	p.set("#pay-to", "charlie")
	p.set("#pay-amount", "5k")
	p.set("#pay-mask", "masked")
	p.click("#pay-send")
	p.shows("#steps > :first-child p", "charlie shows the secret x, and takes 5,000 sat from dave")
}
