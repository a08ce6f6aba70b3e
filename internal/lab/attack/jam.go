package attack

import (
	"time"

	"github.com/htlc-gp/gpd/daemon/misbehave"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/lab"
)

// jam is a plan in play.
type jam struct {
	*plan
	stage   lab.Stage
	end     time.Duration
	stopped bool
}

func (j *jam) Network() *topology.Topology { return j.network }

func (j *jam) Start(stage lab.Stage) {
	j.stage, j.end = stage, stage.Now()+j.spec.Duration
	for _, m := range j.modes {
		stage.Misbehave(m.node, m.mode)
	}
	for _, l := range j.lanes {
		l.jam = j
		j.after(l.wait, l.pass)
	}
}

func (j *jam) Stop() {
	if j.stopped = true; j.ends != onChain {
		for _, l := range j.lanes {
			l.cancelAll()
		}
	}
	// The payee first: a sender that turns honest pays.
	for i := len(j.modes) - 1; i >= 0 && !j.lasting; i-- {
		j.stage.Misbehave(j.modes[i].node, misbehave.Off)
	}
}

func (j *jam) over() bool { return j.stopped || j.stage.Now() >= j.end }

func (j *jam) after(d time.Duration, f func()) {
	j.stage.After(d, func() {
		if !j.over() {
			f()
		}
	})
}

// refusalTime is how long a refusal may take to come back. A payment that lasts longer was held.
func (j *jam) refusalTime() time.Duration { return time.Second + 100*j.spec.Delay }
