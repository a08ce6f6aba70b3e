package graphfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/htlc-gp/gpd/internal/textfile"
)

// parser decodes one record at a time, which keeps memory low and lets an error
// name the record's line.
type parser struct {
	text   []byte
	dec    *json.Decoder
	record int // offset of the record being read

	graph       Graph
	hasChannels bool
	nodeByKey   map[string]int
	channelByID map[uint64]int
}

func parseText(text []byte) (*Graph, error) {
	start := bytes.TrimSpace(text)
	if len(start) == 0 {
		return nil, errors.New("the file is empty")
	}
	if start[0] != '{' {
		return nil, fmt.Errorf("%w: it begins with %.20q", ErrFormat, start[:min(len(start), 80)])
	}
	p := &parser{
		text: text, dec: json.NewDecoder(bytes.NewReader(text)),
		nodeByKey: map[string]int{}, channelByID: map[uint64]int{},
	}
	if err := p.object(true); err != nil {
		return nil, p.explain(err)
	}
	if _, err := p.dec.Token(); !errors.Is(err, io.EOF) {
		return nil, p.explain(errors.New("more text follows the graph"))
	}
	if !p.hasChannels {
		return nil, fmt.Errorf(`%w: it has no "edges", "channels" or "sim_network"`, ErrFormat)
	}
	for i := range p.graph.Channels {
		p.graph.Channels[i].estimate()
	}
	return &p.graph, nil
}

func (p *parser) object(top bool) error {
	if open, err := p.dec.Token(); err != nil || open != json.Delim('{') {
		return firstError(err, ErrFormat)
	}
	for p.dec.More() {
		key, err := p.dec.Token()
		if err != nil {
			return err
		}
		switch {
		case key == "nodes":
			err = each(p, key, p.addNode)
		case key == "edges":
			p.hasChannels = true
			err = each(p, key, p.addEdge)
		case key == "channels":
			p.hasChannels = true
			err = each(p, key, p.addDirection)
		case key == "sim_network":
			p.hasChannels = true
			err = each(p, key, p.addSimChannel)
		case key == "result" && top: // a JSON-RPC reply, saved whole
			err = p.object(false)
		default:
			err = p.dec.Decode(new(json.RawMessage))
		}
		if err != nil {
			return err
		}
	}
	_, err := p.dec.Token()
	return err
}

// each hands every element of the list that comes next to add.
func each[T any](p *parser, name json.Token, add func(*T) error) error {
	p.record = int(p.dec.InputOffset())
	open, err := p.dec.Token()
	if err != nil || open == nil {
		return err
	}
	if open != json.Delim('[') {
		return fmt.Errorf("%w: %q is not a list", ErrFormat, name)
	}
	for p.dec.More() {
		p.record = int(p.dec.InputOffset())
		var record T
		if err := p.dec.Decode(&record); err != nil {
			return err
		}
		if err := add(&record); err != nil {
			return err
		}
	}
	_, err = p.dec.Token()
	return err
}

// explain gives err a line. A streaming decoder's offsets are unreliable for
// bad syntax, so the whole text is checked again.
func (p *parser) explain(err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(p.text, &struct{}{})); ok {
		line := textfile.Line(p.text, int(syntax.Offset)-1)
		whole := json.NewDecoder(bytes.NewReader(bytes.TrimSpace(p.text))).Decode(&struct{}{})
		if errors.Is(whole, io.ErrUnexpectedEOF) {
			return fmt.Errorf("%w: the JSON stops unfinished at line %d", ErrTruncated, line)
		}
		return fmt.Errorf("line %d: bad JSON: %w", line, syntax)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = fmt.Errorf("%w: a record is a JSON %s", ErrFormat, wrong.Value)
		if wrong.Field != "" {
			err = fmt.Errorf("%s cannot be %s", wrong.Field, wrong.Value)
		}
	}
	rest := bytes.TrimLeft(p.text[p.record:], ", \t\n")
	return fmt.Errorf("record at line %d: %w", textfile.Line(p.text, len(p.text)-len(rest)), err)
}

// node gives the index of the node with this key, adding it if it is new.
func (p *parser) node(key string) int {
	key = strings.ToLower(strings.TrimSpace(key))
	index, ok := p.nodeByKey[key]
	if !ok {
		index = len(p.graph.Nodes)
		p.nodeByKey[key] = index
		p.graph.Nodes = append(p.graph.Nodes, Node{Key: key})
	}
	return index
}

// addChannel merges records that share an id and ends: listchannels has one for
// each direction.
func (p *parser) addChannel(c Channel) error {
	if c.Ends[0] == c.Ends[1] {
		return errors.New("the channel joins a node to itself")
	}
	if index, ok := p.channelByID[c.ID]; ok && c.ID != 0 {
		known := &p.graph.Channels[index]
		if known.Ends == [2]int{c.Ends[1], c.Ends[0]} {
			c.Ends, c.Policies = known.Ends, [2]*Policy{c.Policies[1], c.Policies[0]}
		}
		if known.Ends == c.Ends {
			for side, policy := range c.Policies {
				if policy != nil {
					known.Policies[side] = policy
				}
			}
			return nil
		}
	}
	p.channelByID[c.ID] = len(p.graph.Channels)
	p.graph.Channels = append(p.graph.Channels, c)
	return nil
}

func firstError(err, otherwise error) error {
	if err != nil {
		return err
	}
	return otherwise
}
