//go:build release

package compat

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/itest/internal/release"
)

var (
	flagRow    = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w.-]+)`)
	commandRow = regexp.MustCompile(`(?m)^([a-z][\w-]*)\t`)
)

func TestCommandsAndFlags(t *testing.T) {
	release.Each(t, func(t *testing.T, r release.Release) {
		before, after := r.Programs(t), filepath.Join(release.Root(), "bin")
		for _, program := range []string{"gpd", "gpcli", "gpnet", "gpsim"} {
			commands := [][]string{nil}
			if program != "gpd" {
				for _, row := range commandRow.FindAllStringSubmatch(release.Run(t, before, "./"+program, "__complete", ""), -1) {
					commands = append(commands, row[1:])
				}
				require.Greater(t, len(commands), 3, program)
			}
			for _, command := range commands {
				old := flagsOf(t, before, program, command)
				require.NotEmpty(t, old, "%s %v", program, command)
				assert.Subset(t, flagsOf(t, after, program, command), old, "%s %v", program, command)
			}
		}
	})
}

func flagsOf(t *testing.T, dir, program string, command []string) (flags []string) {
	help := release.Run(t, dir, "./"+program, append(slices.Clone(command), "--help")...)
	// A command that is gone would show the program's own help.
	require.Contains(t, help, strings.Join(append([]string{program}, command...), " "))
	for _, row := range flagRow.FindAllStringSubmatch(help, -1) {
		flags = append(flags, strings.Fields(row[1]+" "+row[2])...)
	}
	return flags
}
