package compose

import (
	"bytes"
	_ "embed" // for the template
	"errors"
	"fmt"
	"strconv"
	"strings"
	"text/template"

	"github.com/htlc-gp/gpd/devnet/topology"
)

// The topology travels in the environment, so that the file stands alone. Linux
// allows 128 KiB for one variable, and usually 2 MiB for all of them.
const (
	topologyVariable = "GPNET_TOPOLOGY"
	maxPart          = 100 << 10
	maxParts         = 15
)

// ErrTooLarge reports a topology that a container's environment cannot hold.
var ErrTooLarge = errors.New("the topology is too large for a compose file")

//go:embed compose.yml.tmpl
var templateText string

// serviceText is what all services share.
//
//go:embed service.yml
var serviceText string

var fileTemplate = template.Must(template.New("compose").Funcs(template.FuncMap{
	"quote":    func(text string) string { return escape(strconv.Quote(text)) },
	"literal":  literal,
	"partName": partName,
	"service":  func(depth int) string { return indented(serviceText, depth) },
	"envName":  func(name string) string { return strings.ToUpper(strings.ReplaceAll(name, "-", "_")) },
}).Parse(templateText))

// File gives the compose file of a topology. source is the path of gpd's source
// tree, as seen from where the file will lie.
func File(t *topology.Topology, source string) ([]byte, error) {
	text, err := t.YAML()
	if err != nil {
		return nil, err
	}
	// The containers read this text, so a mistake in it must show now.
	if t, err = topology.Parse("topology", text); err != nil {
		return nil, err
	}
	if t.Node("localhost") != nil {
		return nil, errors.New("containers reach a node by its name, and localhost would lead each to itself: rename that node")
	}
	parts := split(string(text))
	if len(parts) > maxParts {
		return nil, fmt.Errorf("%w: %d channels take %d KiB, and %d KiB fit", ErrTooLarge, len(t.Channels), len(text)>>10, maxParts*maxPart>>10)
	}
	var file bytes.Buffer
	err = fileTemplate.Execute(&file, map[string]any{
		"Source": source, "Topology": parts, "Nodes": t.Nodes, "Page": pageService,
		"RPCPort": rpcPort, "BtcdPort": btcdPort, "PagePort": pagePort,
		// Each check starts a process, so all together keep to about two a second.
		"Interval": max(2, len(t.Nodes)/2),
	})
	return file.Bytes(), err
}

// split cuts a topology into parts, each but the first beginning with a list item.
func split(text string) (parts []string) {
	for len(text) > maxPart {
		cut := strings.LastIndex(text[:maxPart], "\n  - ") + 1
		if cut == 0 {
			break
		}
		parts, text = append(parts, text[:cut]), text[cut:]
	}
	return append(parts, text)
}

func partName(i int) string {
	if i == 0 {
		return topologyVariable
	}
	return fmt.Sprintf("%s_%d", topologyVariable, i+1)
}

// literal writes text as the value of a variable in a service's environment.
func literal(text string) string {
	head := "|"
	if strings.HasPrefix(text, " ") {
		head = "|2"
	}
	return head + "\n" + indented(escape(text), 8)
}

func indented(text string, depth int) string {
	indent := strings.Repeat(" ", depth)
	return indent + strings.ReplaceAll(strings.TrimSuffix(text, "\n"), "\n", "\n"+indent)
}

// escape keeps Compose from substituting variables.
func escape(text string) string { return strings.ReplaceAll(text, "$", "$$") }

// topologyFrom reads back what File put into the environment.
func topologyFrom(getenv func(string) string) (*topology.Topology, error) {
	var text []byte
	for i := 0; getenv(partName(i)) != ""; i++ {
		text = append(text, getenv(partName(i))...)
	}
	if len(text) == 0 {
		return nil, fmt.Errorf("%s is not set: this runs in a container of a file from `gpnet compose`", topologyVariable)
	}
	return topology.Parse(topologyVariable, text)
}
