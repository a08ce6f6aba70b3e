package cli

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/duration"

	"github.com/htlc-gp/gpd/channel"
)

func TestParseSpan(t *testing.T) {
	for text, want := range map[string]time.Duration{"90": 90 * time.Second, "1m30s": 90 * time.Second, "2d": 48 * time.Hour, "-1w": -168 * time.Hour} {
		got, err := duration.Parse(text)
		require.NoError(t, err)
		require.Equal(t, want, got, text)
	}
	for _, text := range []string{"", "d", "1.5", "99999999999w"} {
		_, err := duration.Parse(text)
		require.Error(t, err, text)
	}
}

func TestTableAlignsWideText(t *testing.T) {
	table := newTable("ALIAS", ">SAT")
	table.add("東京都", 1)
	table.add("e\u0301", 1000)
	require.Equal(t, []string{"ALIAS    SAT", "東京都     1", "e\u0301       1000"}, table.lines())
}

func FuzzArguments(f *testing.F) {
	for _, seed := range []string{"103x1x0", "1x16777216x0", "112150186164226", "0.000001", "1.1", "-3d", "2026-01-31", `{"psi_msat":"0","hops":[{}]}`, "null"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if id, err := parseChanID(text); err == nil && strings.Contains(text, "x") {
			require.Equal(t, text, channel.ShortID(id).String())
		}
		if ppm, err := parseFeeRate(text); err == nil {
			want, _ := strconv.ParseFloat(text, 64)
			require.InDelta(t, want*1e6, ppm, 0.01)
		}
		if request, err := (&session{stdin: strings.NewReader("")}).parseRoute(text); err == nil {
			require.NotNil(t, request.Route)
		}
		_, _ = parseTime(text)
	})
}
