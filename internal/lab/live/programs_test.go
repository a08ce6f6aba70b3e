package live

import (
	"bufio"
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAProgramAndItsChildrenEndWithGpnet(t *testing.T) {
	leash, held, err := os.Pipe()
	require.NoError(t, err)
	defer leash.Close()
	cmd := shell(t.Context(), "{ sleep 20; echo child; } & echo ready; sleep", "20")
	cmd.ExtraFiles = []*os.File{leash}
	pipe, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	out := bufio.NewReader(pipe)
	line, err := out.ReadString('\n')
	require.NoError(t, err)
	require.Equal(t, "ready\n", line)

	require.NoError(t, held.Close())
	rest, err := io.ReadAll(out)
	require.NoError(t, err)
	require.Empty(t, rest)
	require.ErrorContains(t, cmd.Wait(), "killed")
}
