// Package labfile reads an experiment file, and gives the runs that it asks for.
package labfile

import (
	"path/filepath"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/textfile"
	"github.com/htlc-gp/gpd/internal/yamlfile"
)

const (
	maxFileSize = 1 << 20
	maxRuns     = 10_000
)

// File is an experiment.
type File struct {
	Path, Text string
	// Specs go by topology, then the other settings, seed, defence and attack.
	// They share their topologies, lists and maps, so nothing in them may be changed.
	Specs []lab.Spec
	// Swept[i] is lab.Result.Swept for Specs[i].
	Swept []map[string]string
	// Notes say what had to be changed in a topology.
	Notes []string
}

// Load reads and checks a file. A mistake in it reads FILE:LINE: cause.
func Load(path string) (*File, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	file := &File{Path: path, Text: string(text)}
	r := &reader{Reader: &yamlfile.Reader{File: path}}
	if root := r.Document(text, "experiment"); root != nil {
		r.experiment(root, file)
	}
	if r.Err != nil {
		return nil, r.Err
	}
	return file, nil
}

type reader struct {
	*yamlfile.Reader
}

// fields are a mapping's values by key.
type fields = map[string]*yaml.Node

func (r *reader) experiment(root *yaml.Node, file *File) {
	f := r.fields(root, "an experiment", slices.Concat(
		[]string{"topology", "nodes", "defence", "attack", "traffic", "seed"}, timingKeys)...)
	for _, need := range [][2]string{{"topology", "diamond"}, {"duration", "14d"}, {"traffic", "{per_hour: 300}"}} {
		if f[need[0]] == nil {
			r.Failf(root, "%s is missing: add a line such as `%[1]s: %s`", need[0], need[1])
		}
	}
	sources, timings, seeds := r.sources(f), r.timings(root, f), r.seeds(root, f)
	var settings []shown
	for _, source := range sources {
		network := r.network(source)
		if r.Err != nil {
			return
		}
		file.Notes = append(file.Notes, network.notes...)
		p := plan{
			network: network, timings: timings, seeds: seeds,
			traffics: r.traffics(f["traffic"], network), defences: r.defences(f["defence"], network), attacks: r.attacks(f["attack"], network),
		}
		if runs := float64(len(sources)) * p.count(); runs > maxRuns {
			r.Failf(root, "the lists multiply to %s runs, and a file may have %s", amount.Group(int64(runs)), amount.Group(maxRuns))
		}
		for run := range p.runs {
			if r.checkRun(run); r.Err != nil {
				return
			}
			spec := run.spec()
			spec.Dir = filepath.Dir(file.Path)
			file.Specs, settings = append(file.Specs, spec), append(settings, run.shown())
		}
	}
	file.Swept = differing(settings)
}

func (r *reader) seeds(root *yaml.Node, f fields) []uint64 {
	return parseEach(r, r.combine(root, f, "seed"), "seed", func(v variant) (uint64, string) {
		seed := uint64(1)
		if n := yamlfile.Number[uint64](r.Reader, v.fields, "seed", 0, 1<<64-1); n != nil {
			seed = *n
		}
		return seed, identity(seed)
	})
}
