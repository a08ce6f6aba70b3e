package step

import "fmt"

// Cause sorts the reasons for which a command is refused.
type Cause uint8

// The control API maps each cause to a status code.
const (
	Invalid     Cause = iota + 1 // wrong whatever the node's state
	NotFound                     // names nothing that the node knows
	Exists                       // was done already
	Conflict                     // not possible in the node's present state
	Unavailable                  // may work in a moment
	Forbidden                    // the configuration rules it out
)

// Refusal is a command that the core turned down. Nothing has changed.
type Refusal struct {
	Cause Cause
	Text  string
}

func (r *Refusal) Error() string { return r.Text }

// Refuse makes a *Refusal.
func Refuse(cause Cause, format string, args ...any) error {
	return &Refusal{Cause: cause, Text: fmt.Sprintf(format, args...)}
}
