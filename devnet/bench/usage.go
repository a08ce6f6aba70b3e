package bench

import "github.com/prometheus/procfs"

const mebibyte = 1 << 20

// process is what a daemon has used: seconds of CPU, and bytes of memory now
// and at most.
type process struct {
	cpu       float64
	rss, peak uint64
}

// usage is keyed by node name.
type usage map[string]process

func (b *bench) usage() usage {
	u := usage{}
	for _, node := range b.network.Nodes() {
		proc, err := procfs.NewProc(b.network.PID(node.Name))
		if err != nil {
			continue // this system has no /proc
		}
		stat, _ := proc.Stat()
		status, _ := proc.NewStatus()
		u[node.Name] = process{cpu: stat.CPUTime(), rss: status.VmRSS, peak: status.VmHWM}
	}
	return u
}

func (u usage) totalCPU() (seconds float64) {
	for _, p := range u {
		seconds += p.cpu
	}
	return seconds
}

func (u usage) largestRSS() float64  { return u.largest(func(p process) uint64 { return p.rss }) }
func (u usage) largestPeak() float64 { return u.largest(func(p process) uint64 { return p.peak }) }

func (u usage) largest(bytes func(process) uint64) float64 {
	var most uint64
	for _, p := range u {
		most = max(most, bytes(p))
	}
	return round(float64(most)/mebibyte, 1)
}
