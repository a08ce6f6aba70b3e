// Package shareddata finds the outside vectors and graphs that tests read.
package shareddata

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

// Path gives the file name under GPD_TEST_DATA, or else under ../shared/data
// beside the checkout. A missing file skips the test, or fails it under CI=true.
func Path(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("GPD_TEST_DATA")
	if dir == "" {
		_, here, _, _ := runtime.Caller(0)
		dir = filepath.Join(filepath.Dir(here), "..", "..", "..", "shared", "data")
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatalf("outside test data is missing: %v", err)
		}
		t.Skipf("outside test data is missing: %v", err)
	}
	return path
}

// Read gives the content of the file that Path finds.
func Read(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(Path(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}
