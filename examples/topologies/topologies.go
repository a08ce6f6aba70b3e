// Package topologies embeds the example networks, so that gpnet finds them by
// name from any directory.
package topologies

import "embed"

// Files holds one NAME.yaml for each example.
//
//go:embed *.yaml
var Files embed.FS
