package cli

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/term"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/client"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/internal/apijson"
	"github.com/htlc-gp/gpd/internal/safetext"
)

const (
	pollInterval = 100 * time.Millisecond
	maxStdin     = 1 << 20
)

// session is one run of one command.
type session struct {
	ctx            context.Context
	stdin          io.Reader
	stdout, stderr io.Writer
	// out buffers stdout, and keeps the first write error for the end.
	out  *bufio.Writer
	json bool
	// notes go to stderr after a success, so that a failure stays one line.
	notes []string

	target  target
	dialled client.Target
	node    *client.Client
}

func (s *session) dial() (err error) {
	if s.dialled, err = s.target.resolve(); err != nil {
		return err
	}
	if s.dialled.Address, err = withPort(s.dialled.Address); err != nil {
		return err
	}
	s.node, err = client.Dial(s.dialled, checkingText()...)
	return err
}

// withPort gives a bare host the default port, as lncli does, and a bare port
// loopback, as gpd does.
func withPort(address string) (string, error) {
	host, port, _ := net.SplitHostPort(config.Default().RPC.Listen)
	if _, err := strconv.ParseUint(address, 10, 16); err == nil {
		return net.JoinHostPort(host, address), nil
	}
	if bare := strings.Trim(address, "[]"); bare != "" && !strings.Contains(bare, ":") || net.ParseIP(bare) != nil {
		return net.JoinHostPort(bare, port), nil
	}
	_, port, _ = net.SplitHostPort(address)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil && address != "" {
		return address, fmt.Errorf("the node's address %q is not host:port", address)
	}
	return address, nil
}

// show prints a call's result as JSON, or through forPeople.
func (s *session) show(result proto.Message, err error, forPeople func()) error {
	switch {
	case err != nil:
		return err
	case s.json:
		fmt.Fprintf(s.out, "%s\n", apijson.Indent(result))
	default:
		forPeople()
	}
	return nil
}

// object is a result that gpcli puts together, for want of a message of the API.
type object = map[string]any

func asJSON(m proto.Message) json.RawMessage { return apijson.Marshal(m) }

func listJSON[M proto.Message](items []M) []json.RawMessage {
	list := make([]json.RawMessage, len(items))
	for i, m := range items {
		list[i] = asJSON(m)
	}
	return list
}

// showObject is show for an object.
func (s *session) showObject(result object, forPeople func()) error {
	if !s.json {
		forPeople()
		return nil
	}
	encoded, err := json.MarshalIndent(result, "", "  ")
	fmt.Fprintf(s.out, "%s\n", safetext.JSON(encoded))
	return err
}

// stream is show for one of many results: a line each, written at once.
func (s *session) stream(result proto.Message, forPeople func()) error {
	if s.json {
		fmt.Fprintf(s.out, "%s\n", apijson.Marshal(result))
	} else {
		forPeople()
	}
	return s.out.Flush()
}

// say prints a line. All text for people goes through it, since any string from
// the node may quote a stranger.
func (s *session) say(format string, args ...any) {
	fmt.Fprintln(s.out, strings.TrimRight(safetext.Line(fmt.Sprintf(format, args...)), " "))
}

// warn prints a line on stderr at once.
func (s *session) warn(text string) { fmt.Fprintln(s.stderr, "gpcli:", safetext.Line(text)) }

// note keeps a remark for when the command has succeeded.
func (s *session) note(text string) { s.notes = append(s.notes, text) }

// report says what a command did: as part of its output, or beside its JSON.
func (s *session) report(text string) {
	if s.json {
		s.note(text)
	} else {
		s.say("%s", text)
	}
}

// interactive reports whether a person is there to answer a question.
func (s *session) interactive() bool { return !s.json && isTerminal(s.stdin) && isTerminal(s.stdout) }

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// confirm returns an error unless the answer is yes.
func (s *session) confirm(question string) error {
	fmt.Fprintf(s.out, "%s (yes/no): ", safetext.Line(question))
	if err := s.out.Flush(); err != nil {
		return err
	}
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(s.stdin).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		if answer != "y" && answer != "yes" {
			return errors.New("not confirmed: nothing was sent")
		}
		return nil
	case <-s.ctx.Done():
		return s.ctx.Err()
	}
}

// orStdin gives text, or what standard input holds if text is "-".
func (s *session) orStdin(text string) (string, error) {
	if text != "-" {
		return text, nil
	}
	data, err := io.ReadAll(io.LimitReader(s.stdin, maxStdin))
	return string(data), err
}

// await polls until done is true or fails.
func (s *session) await(done func() (bool, error)) error {
	if err := s.out.Flush(); err != nil {
		return err
	}
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-time.After(pollInterval):
		case <-s.ctx.Done():
			return s.ctx.Err()
		}
	}
}
