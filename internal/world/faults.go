package world

import (
	"errors"

	"github.com/htlc-gp/gpd/daemon/store"
)

// ErrDiskFull is what a full Disk answers.
var ErrDiskFull = errors.New("no space left on device")

// Disk counts writes, and fails them while it is full.
type Disk struct {
	*store.Memory
	Writes int
	Full   bool
}

// Apply implements store.Backend.
func (d *Disk) Apply(batch []store.Write) error {
	if d.Full {
		return ErrDiskFull
	}
	d.Writes++
	return d.Memory.Apply(batch)
}

// CopiesWrites implements store.Copier, so that a simulated node reuses its batches as a daemon does.
func (d *Disk) CopiesWrites() store.Backend { return d }

// Fuse crashes a host in a batch that writes or sends.
type Fuse struct {
	// Skip is how many such batches pass first.
	Skip int
	// Sends is how many of the batch's messages leave, or BeforeWrite.
	Sends int

	// Blown is set by the crash, and Batch to the number of messages in it.
	Blown bool
	Batch int
}

// BeforeWrite is a crash that loses the batch's write too.
const BeforeWrite = -1
