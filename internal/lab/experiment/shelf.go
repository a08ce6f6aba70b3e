package experiment

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/htlc-gp/gpd/internal/durable"
	"github.com/htlc-gp/gpd/internal/flock"
	"github.com/htlc-gp/gpd/internal/lab"
)

const measuresFile = "measures.json"

// shelf is a directory with one of its own for each finished run.
type shelf struct {
	dir   string
	close func()
	// program is a hash of this one. Another may play a run differently.
	program string
}

// kept is what a run's directory has for the next start.
type kept struct {
	Program  string
	Measures *lab.Measures
}

func openShelf(out string) (s *shelf, err error) {
	s = &shelf{dir: filepath.Join(out, "runs"), program: hashProgram()}
	if err := os.MkdirAll(s.dir, 0o755); err != nil {
		return nil, fmt.Errorf("cannot make the directory for the results (%w): choose another with --out", err)
	}
	once, cancel := context.WithCancel(context.Background())
	cancel()
	if s.close, err = flock.Dir(once, s.dir); errors.Is(err, context.Canceled) {
		err = fmt.Errorf("another experiment is writing to %s: wait for it, or choose another --out", out)
	}
	return s, err
}

// hashProgram is empty if the program cannot be read.
func hashProgram() string {
	path, err := os.Executable()
	if err != nil {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	sum := sha256.New()
	if _, err := io.Copy(sum, file); err != nil {
		return ""
	}
	return fmt.Sprintf("%x", sum.Sum(nil))
}

func (s *shelf) path(id string) string { return filepath.Join(s.dir, id) }

// find gives nil unless this program has finished the run, and its files are there.
func (s *shelf) find(id string) *lab.Measures {
	var k kept
	text, err := os.ReadFile(filepath.Join(s.path(id), measuresFile))
	_, missing := os.Stat(filepath.Join(s.path(id), honestFile))
	if errors.Join(err, missing, json.Unmarshal(text, &k)) != nil || k.Program != s.program || k.Program == "" || k.Measures == nil || !k.Measures.Whole() {
		return nil
	}
	return k.Measures
}

// record plays a run into a directory that takes its name only once it is whole.
func (s *shelf) record(id string, attacked bool, play func(*paymentLog) (*lab.Measures, error)) (*lab.Measures, error) {
	draft := s.path(id) + ".partial"
	if err := errors.Join(os.RemoveAll(draft), os.Mkdir(draft, 0o755)); err != nil {
		return nil, err
	}
	defer os.RemoveAll(draft)
	log, err := createPaymentLog(draft, attacked)
	if err != nil {
		return nil, err
	}
	measures, err := play(log)
	if err = errors.Join(err, log.close()); err != nil {
		return nil, err
	}
	text, err := json.Marshal(kept{s.program, measures})
	if err != nil {
		return nil, err
	}
	if err := durable.WriteFile(filepath.Join(draft, measuresFile), text); err != nil {
		return nil, err
	}
	return measures, errors.Join(os.RemoveAll(s.path(id)), os.Rename(draft, s.path(id)))
}
