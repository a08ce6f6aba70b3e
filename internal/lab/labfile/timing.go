package labfile

import (
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/internal/lab"
)

var timingKeys = []string{"duration", "warmup", "history", "block_interval", "delay"}

type timing struct {
	variant
	duration, warmup, history, blockInterval, delay time.Duration
	// firstDuration is false for the repeats that only a sweep of durations makes.
	firstDuration bool
}

func (r *reader) timings(root *yaml.Node, f fields) []timing {
	variants := r.combine(root, f, timingKeys...)
	return parseEach(r, variants, "setting", func(v variant) (timing, string) {
		t := timing{
			variant:       v,
			duration:      parse(r, v.fields, "duration", 0, positive(parseDuration)),
			warmup:        parse(r, v.fields, "warmup", 0, parseDuration),
			history:       parse(r, v.fields, "history", lab.DefaultHistory, positive(parseDuration)),
			blockInterval: parse(r, v.fields, "block_interval", lab.DefaultBlockInterval, positive(parseDuration)),
			delay:         parse(r, v.fields, "delay", 0, parseDuration),
			firstDuration: v.fields["duration"] == variants[0].fields["duration"],
		}
		return t, identity(t.duration, t.warmup, t.history, t.blockInterval, t.delay)
	})
}
