package world

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"

	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// Logf adds a line to the transcript.
func (w *World) Logf(format string, args ...any) {
	if w.Transcript != nil {
		fmt.Fprintf(w.Transcript, "%7.3fs #%-3d %s\n", w.Now.Sub(Epoch).Seconds(), w.Chain.Height(), fmt.Sprintf(format, args...))
	}
}

// logger puts a host's own log in the transcript.
func (w *World) logger(name string) *slog.Logger {
	if w.Transcript == nil {
		return slog.New(slog.DiscardHandler)
	}
	return slog.New(slog.NewTextHandler(logLines{w, name}, &slog.HandlerOptions{
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			switch a.Key {
			case slog.TimeKey, slog.LevelKey:
				return slog.Attr{}
			case "channel", "peer", "txid", "outpoint":
				return slog.String(a.Key, fmt.Sprintf("%.8s", a.Value))
			}
			return a
		},
	}))
}

type logLines struct {
	world *World
	name  string
}

func (l logLines) Write(line []byte) (int, error) {
	l.world.Logf("%s logs %s", l.name, bytes.TrimSpace(line))
	return len(line), nil
}

// Described prints a message, and costs nothing until then.
type Described struct{ *Message }

func (d Described) String() string {
	text := strings.Join(Kinds(d.Message), " ")
	if r := d.GetResume(); r != nil {
		text += fmt.Sprintf(" at %d, %d revoked, leading %t", r.GetNumber(), r.GetRevoked(), r.GetLeading())
	} else if c := d.GetCommit(); c != nil {
		text += fmt.Sprintf(" for state %d", c.GetNumber())
	} else if e := d.GetError(); e != nil {
		text += fmt.Sprintf(" %q", e.GetText())
	}
	return text
}

var eventNames = map[step.EventKind]string{
	step.Proposed: "proposed", step.Rejected: "rejected", step.DepositLocked: "deposit locked", step.PaymentLocked: "payment locked",
	step.Aborted: "aborted", step.Settled: "settled", step.Cancelled: "cancelled", step.Forfeited: "forfeited", step.TimedOut: "timed out",
	step.Leased: "leased", step.RentAccruing: "rent accruing", step.RentPaid: "rent paid", step.Disputed: "disputed",
}

func (h *Host) logEvent(e step.Event) {
	if l := e.Lock; l.Amount != 0 && h.World.Transcript != nil {
		way := map[bool]string{true: "to", false: "from"}[e.Outgoing]
		if e.Lease != (penalty.Lease{}) {
			e.Detail += fmt.Sprintf("%+v rent %d", e.Lease, e.Rent)
		}
		h.logf("== %.8s %s %s: %s (%d msat, deposit %d, expiry %d) %s",
			l.Hashes.Payment, way, h.World.byID(e.Peer).Name, eventNames[e.Kind], l.Amount, l.Deposit, l.Expiry, e.Detail)
	}
}
