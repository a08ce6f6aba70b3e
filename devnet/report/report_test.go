package report

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTextAndJSON(t *testing.T) {
	table := Table{{"NODE", "GAIN", "ROLE"}}
	table.Add("alice", Signed(int64(120_002_640)), "sender")
	table.Add("bob", Signed(int64(-240_003)), "payee")
	table.Add("ψ", Signed(int64(0)), "")
	tell := func(asJSON bool) string {
		var out strings.Builder
		narrator := New(&out, asJSON)
		narrator.Step("Pay %d", 5)
		narrator.Detail("done")
		require.NoError(t, narrator.Result(map[string]any{"steps": narrator.Steps()}, table))
		return out.String()
	}

	require.Equal(t, `Pay 5
    done

NODE           GAIN  ROLE
alice  +120,002,640  sender
bob        -240,003  payee
ψ                 0
`, tell(false))
	require.JSONEq(t, `{"steps": ["Pay 5", "done"]}`, tell(true))
}

func TestProgressStaysOutOfJSON(t *testing.T) {
	for asJSON, want := range map[bool][2]string{true: {"", "at block 7\n"}, false: {"    at block 7\n", ""}} {
		var out, aside strings.Builder
		n := New(&out, asJSON)
		n.ShowProgress(&aside)
		n.Progress("at block 7")
		require.Equal(t, want, [2]string{out.String(), aside.String()})
	}
}
