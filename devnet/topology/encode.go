package topology

import (
	"bytes"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/penalty"
)

type fileForm struct {
	Version    int           `yaml:"version"`
	Protocol   string        `yaml:"protocol"`
	Gamma      string        `yaml:"gamma,omitempty"`
	Rent       string        `yaml:"rent,omitempty"`
	RentBlocks *bool         `yaml:"rentblocks,omitempty"`
	Options    Options       `yaml:"options,omitempty"`
	Nodes      []nodeForm    `yaml:"nodes"`
	Channels   []channelForm `yaml:"channels,omitempty"`
}

type nodeForm struct {
	Name      string  `yaml:"name"`
	Misbehave string  `yaml:"misbehave,omitempty"`
	Options   Options `yaml:"options,omitempty"`
}

type channelForm struct {
	Nodes    [2]string         `yaml:"nodes,flow"`
	Balances [2]penalty.Sat    `yaml:"balances,flow"`
	Private  bool              `yaml:"private,omitempty"`
	Policies map[string]Policy `yaml:"policies,omitempty"`
}

// YAML gives the text that Parse reads back. Equal topologies give equal bytes.
func (t *Topology) YAML() ([]byte, error) {
	form := fileForm{Version: formatVersion, Protocol: t.Protocol.String(), Gamma: t.Gamma.String(), Options: t.Options}
	if t.Protocol.Capped() {
		form.Gamma = ""
	}
	if t.Protocol.Leases() {
		form.Rent, form.RentBlocks = t.Rho().String(), new(t.RentBlocks())
	} else if t.Rent != nil {
		return nil, t.NeedsRent("rent")
	}
	for _, node := range t.Nodes {
		form.Nodes = append(form.Nodes, nodeForm(node))
	}
	for _, c := range t.Channels {
		policies := map[string]Policy{}
		for side, policy := range c.Policies {
			if policy != (Policy{}) {
				policies[c.Nodes[side]] = policy
			}
		}
		form.Channels = append(form.Channels, channelForm{c.Nodes, c.Balances, c.Private, policies})
	}
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(form); err != nil {
		return nil, err
	}
	err := encoder.Close()
	return text.Bytes(), err
}
