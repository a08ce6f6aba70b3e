package disk

import (
	"crypto/rand"
	"fmt"
	"log/slog"
	"maps"
	mathrand "math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/store"
)

var quiet = slog.New(slog.DiscardHandler)

func mustOpen(t testing.TB, dir string, files vfs.FS) *DB {
	db, err := open(dir, files, quiet)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

// A Tx over either backend must behave as a plain map does.
func TestBackendsMatchAMap(t *testing.T) {
	for name, backend := range map[string]store.Backend{"disk": mustOpen(t, "db", vfs.NewMem()), "memory": store.NewMemory()} {
		t.Run(name, func(t *testing.T) {
			random := mathrand.New(mathrand.NewPCG(1, 2))
			newKey := func() string {
				return string([]byte{'A' + byte(random.IntN(5)), byte(random.IntN(4) * 85)}[:1+random.IntN(2)])
			}
			tx, model, committed := store.NewTx(backend), map[string]int{}, map[string]int{}
			for step := range 5000 {
				switch key := newKey(); random.IntN(10) {
				case 0, 1, 2:
					tx.Put([]byte(key), step)
					model[key] = step
				case 3, 4:
					tx.Delete([]byte(key))
					delete(model, key)
				case 5:
					require.NoError(t, tx.Commit())
					committed = maps.Clone(model)
				case 6:
					tx, model = store.NewTx(backend), maps.Clone(committed)
				case 7:
					want, found := model[key]
					var got int
					require.Equal(t, found, tx.Get([]byte(key), &got))
					require.Equal(t, want, got)
				default:
					checkScan(t, tx, model, key, []string{newKey(), ""}[random.IntN(2)], random.IntN(2) == 0, 1+random.IntN(12))
				}
			}
			require.NoError(t, backend.Close())
			require.ErrorIs(t, backend.Apply(nil), store.ErrClosed)
			require.ErrorIs(t, backend.Scan(nil, nil, false, nil), store.ErrClosed)
		})
	}
}

func checkScan(t *testing.T, tx *store.Tx, model map[string]int, from, to string, reverse bool, limit int) {
	want, got := []string{}, []string{}
	for _, key := range slices.Sorted(maps.Keys(model)) {
		if key >= from && (to == "" || key < to) {
			want = append(want, fmt.Sprint(key, model[key]))
		}
	}
	if reverse {
		slices.Reverse(want)
	}
	tx.Scan([]byte(from), append([]byte(nil), to...), reverse, func(key []byte, decode func(any)) bool {
		var value int
		decode(&value)
		require.True(t, tx.Has(key), "a visitor may read")
		got = append(got, fmt.Sprint(string(key), value))
		return len(got) < limit
	})
	require.Equal(t, want[:min(limit, len(want))], got)
}

func TestCommitSurvivesAPowerCut(t *testing.T) {
	files := vfs.NewCrashableMem()
	tx := store.NewTx(mustOpen(t, "/node/store", files))
	tx.Put([]byte("A"), "kept")
	require.NoError(t, tx.Commit())

	var got string
	onlySynced := files.CrashClone(vfs.CrashCloneCfg{})
	require.True(t, store.NewTx(mustOpen(t, "/node/store", onlySynced)).Get([]byte("A"), &got))
	require.Equal(t, "kept", got)
}

func TestNewerFormatIsRefused(t *testing.T) {
	dir := t.TempDir()
	db := mustOpen(t, dir, vfs.Default)
	tx := store.NewTx(db)
	tx.Put([]byte("!version"), 99)
	require.NoError(t, tx.Commit())
	require.NoError(t, db.Close())

	for range 2 { // the first refusal must not leave the directory locked
		_, err := Open(dir, quiet)
		require.ErrorAs(t, err, new(*store.VersionError))
		require.ErrorContains(t, err, "format version 99")
	}
}

const childEnv = "GPD_STORE_TEST_CHILD"

// inChild runs the calling test again in a process of its own.
func inChild(t *testing.T, argument string) (string, error) {
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=30s")
	cmd.Env = append(os.Environ(), childEnv+"="+argument)
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func TestSecondOpenerIsRefused(t *testing.T) {
	dir := os.Getenv(childEnv)
	if dir == "" {
		dir = t.TempDir()
		mustOpen(t, dir, vfs.Default)
		output, err := inChild(t, dir)
		require.NoError(t, err, output)
	}
	_, err := Open(dir, quiet)
	require.ErrorIs(t, err, ErrLocked)
}

func TestFailedWriteStopsTheProcess(t *testing.T) {
	type fault struct {
		kinds  []errorfs.OpKind
		suffix string
	}
	faults := map[string]fault{
		"log write": {[]errorfs.OpKind{errorfs.OpFileWrite}, ".log"},
		"log sync":  {[]errorfs.OpKind{errorfs.OpFileSync, errorfs.OpFileSyncData}, ".log"},
		"new log":   {[]errorfs.OpKind{errorfs.OpCreate, errorfs.OpReuseForWrite}, ".log"},
		"flush":     {[]errorfs.OpKind{errorfs.OpFileWrite}, ".sst"},
	}
	causes := map[string]error{"no space left on device": syscall.ENOSPC, "input/output error": syscall.EIO}
	name, cause, _ := strings.Cut(os.Getenv(childEnv), ":")
	if f, ok := faults[name]; ok {
		var full atomic.Bool
		db, err := open("db", errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
			if full.Load() && slices.Contains(f.kinds, op.Kind) && strings.HasSuffix(op.Path, f.suffix) {
				return causes[cause]
			}
			return nil
		})), slog.Default())
		require.NoError(t, err)
		full.Store(true)
		for range 200 {
			require.NoError(t, db.Apply(randomBatch(1, 100_000)))
			fmt.Println("stored")
		}
		return
	}
	for name := range faults {
		for cause := range causes {
			output, err := inChild(t, name+":"+cause)
			require.EqualError(t, err, "exit status 1", "%s: %s", name, output)
			require.Regexp(t, `^(stored\n)*[^\n]*stopping: the store failed[^\n]*`+cause+`[^\n]*\n(stored\n)*$`, output, name)
			if strings.HasPrefix(name, "log") {
				require.NotContains(t, output, "stored", name)
			}
		}
	}
}

func randomBatch(count, size int) (batch []store.Write) {
	for range count {
		data := make([]byte, 33+size)
		_, _ = rand.Read(data)
		batch = append(batch, store.Write{Key: data[:33], Value: data[33:]})
	}
	return batch
}

func BenchmarkApply(b *testing.B) {
	for name, size := range map[string]struct{ small, large int }{"tiny": {2, 0}, "busy": {300, 3}} {
		b.Run(name, func(b *testing.B) {
			db := mustOpen(b, b.TempDir(), vfs.Default)
			for b.Loop() {
				batch := randomBatch(size.large, 30_000)
				for i := range batch {
					batch[i].Key = []byte{'C', byte(i)}
				}
				require.NoError(b, db.Apply(append(batch, randomBatch(size.small, 150)...)))
			}
		})
	}
}
