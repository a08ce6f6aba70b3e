// Package duration reads durations as people type them.
package duration

import (
	"strconv"
	"strings"
	"time"
)

// Parse is time.ParseDuration with days, weeks and bare seconds.
func Parse(text string) (time.Duration, error) {
	for suffix, unit := range map[string]time.Duration{"": time.Second, "d": 24 * time.Hour, "w": 7 * 24 * time.Hour} {
		if digits, ok := strings.CutSuffix(text, suffix); ok {
			if n, err := strconv.ParseInt(digits, 10, 64); err == nil && time.Duration(n)*unit/unit == time.Duration(n) {
				return time.Duration(n) * unit, nil
			}
		}
	}
	return time.ParseDuration(text)
}
