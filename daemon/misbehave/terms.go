package misbehave

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/duration"
	"github.com/htlc-gp/gpd/penalty"
)

// wholesale are the modes that cannot tell one attempt from another.
var wholesale = []string{"no-sign", "swallow", "refuse-cancel", "no-answer", "no-rent", "overcharge"}

// terms say which attempts a mode applies to. The zero value takes all.
type terms struct {
	over penalty.MSat
	// lasts is zero for no limit.
	lasts time.Duration
	// accountable leaves out HTLCs without that signal.
	accountable bool
}

func (t terms) cover(s situation) bool {
	return (t.over == 0 || s.Amount > t.over) && (t.lasts == 0 || s.Age < t.lasts) && (!t.accountable || s.Accountable)
}

// parseTerms reads the words after a mode's name.
func parseTerms(mode string, words []string) (t terms, err error) {
	var seen []string
	for _, word := range words {
		key, value, _ := strings.Cut(word, "=")
		switch {
		case word == "accountable" && mode != "hold":
			return t, fmt.Errorf("mode %s takes no %q: only hold does", mode, word)
		case key != "over" && key != "for" && word != "accountable":
			return t, fmt.Errorf("unknown word %q after the mode: write MODE [over=AMOUNT] [for=DURATION], and after hold also [accountable]", word)
		case mode == Off:
			return t, fmt.Errorf("mode %s takes no %q", mode, key)
		case slices.Contains(wholesale, mode):
			return t, fmt.Errorf("mode %s takes no %q: it acts on a whole channel", mode, key)
		case slices.Contains(seen, key):
			return t, fmt.Errorf("%q is given twice", key)
		case key == "accountable":
			t.accountable = true
		case key == "over":
			if t.over, err = amount.Parse(value); err != nil {
				return t, fmt.Errorf("over: %w", err)
			}
		default:
			if t.lasts, err = duration.Parse(value); err != nil || t.lasts <= 0 {
				return t, fmt.Errorf("for: %q is not a duration above zero, such as 90s, 10m or 2d", value)
			}
		}
		seen = append(seen, key)
	}
	return t, nil
}

// limited follows a mode within its terms, and the protocol otherwise.
type limited struct {
	honest
	terms
	mode forwarding.Conduct
}

func (l limited) in(s situation) forwarding.Conduct {
	if l.cover(s) {
		return l.mode
	}
	return l.honest
}

func (l limited) Pay(s situation) bool                   { return l.in(s).Pay(s) }
func (l limited) Release(s situation, r release) release { return l.in(s).Release(s, r) }
func (l limited) Close(s situation, due bool) bool       { return l.in(s).Close(s, due) }

func (l limited) Show(s situation, shown channel.Secrets) channel.Secrets {
	return l.in(s).Show(s, shown)
}

func (l limited) Hold(s situation) bool {
	h, ok := l.in(s).(forwarding.Holder)
	return ok && h.Hold(s)
}
