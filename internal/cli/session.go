package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/client"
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

	target  target
	dialled client.Target
	node    *client.Client
}

func (s *session) dial() (err error) {
	if s.dialled, err = s.target.resolve(); err != nil {
		return err
	}
	s.node, err = client.Dial(s.dialled)
	return err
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
