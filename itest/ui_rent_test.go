package itest

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// The amounts are those of the worked example of rent: 100,000 sat with ψ = 0.
func TestLiveViewUnderRent(t *testing.T) {
	chromium := findChromium(t)
	h := start(t, rentLine(t))
	p := h.browse(chromium, h.serveUI())

	p.shows(`[data-channel="alice dave"] .balance`, "10,000,000", "10,000,000")
	p.click("#pause")
	p.click("#guide-next")
	p.shows("#caption strong", "alice signs a lease for 100,002.2 sat with dave")
	p.shows("#phases [aria-current]", "1. Lease →")
	// The stakes are 24.289 sat and twice that, and the attempt fee is 0.018.
	p.shows(".lock .staked strong", "72.867")
	p.shows(`[data-channel="alice dave"] .balance`, "9,999,975.693", "9,999,951.44")
	p.set("#pace", "0")
	p.click("#pause")
	p.shows(`#ledgers [data-node="alice"] td`, "alice", "0", "0", "0", "−100,000", "0", "−0.018", "−306")

	watchLateRelease(p)
	watchBurn(p)
	watchDispute(p)
	require.Empty(t, p.console())
}

// turn presses the story's button once it has reached a chapter.
func (p *page) turn(title string) {
	p.t.Helper()
	p.shows("#guide-title", title)
	p.click("#guide-next")
}

func watchLateRelease(p *page) {
	p.turn("Now bob turns griefer")
	p.turn("The same payment again")
	p.shows("#guide-title", "Rent accrues")
	p.click("#mine-10")
	// ρ · total weight · 80 minutes, since two blocks are free.
	p.shows(".lock .rent strong", "1.62", "3.256", "4.909")
	p.turn("Rent accrues")
	p.shows("#guide-text li", "alice+7.489 sat", "dave+7.567 sat", "charlie+7.645 sat", "bob−22.701 sat")
	p.lists("#steps p", "bob pays charlie 22.701 sat in rent")
	p.shows(".lock")
}

func watchBurn(p *page) {
	p.turn("The hold was not free")
	p.turn("Everyone waits")
	p.shows(".lock .burned strong", "97.659")
	p.lists("#chain p", "Burn: 97.659 sat of stakes is lost to both sides")
	p.turn("Time is up")
	// Bob's deposit of 3,378.817 sat, and twice the stake of 32.553.
	p.lists("#guide-text li", "bob−3,443.923 sat")
	p.turn("The griefer pays")
}

func watchDispute(p *page) {
	p.set("#grief-node", "alice")
	p.set("#grief-mode", "overcharge")
	p.click("#grief-start")
	p.shows(".node .mode", "overcharge")
	p.set("#pay-to", "dave")
	p.set("#pay-amount", "2m")
	p.click("#pay-send")
	// ρ · (2,000,000 + 8,000 sat) · 400 minutes, which is more than dave's allowance.
	p.shows(".lock .dispute strong", "160.64")
	p.shows("#caption strong", "alice claims 160.64 sat more rent on alice–dave")
	p.as("dave").text("resolvedispute", p.as("alice").json("listchannels").str("channels.0.channel_point"))
	p.shows("#steps > :first-child p", "dave concedes 160.64 sat, and pays it to alice")
	p.shows(".lock .dispute")
}
