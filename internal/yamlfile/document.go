package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/internal/textfile"
)

// Document gives the root of the one YAML document in text, which holds one what, or nil after a mistake.
func (r *Reader) Document(text []byte, what string) *yaml.Node {
	// Text that is copied from a web page has no-break spaces, which YAML takes for letters.
	root, mistake := document(bytes.ReplaceAll(text, []byte("\u00a0"), []byte(" ")), what)
	if mistake != nil {
		mistake.File, r.Err = r.File, mistake
	}
	return root
}

var yamlError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)

func document(text []byte, what string) (*yaml.Node, *Error) {
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var doc yaml.Node
		err := decoder.Decode(&doc)
		switch {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, &Error{Line: 1, Err: errors.New("the file is empty")}
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(text, err)
		case IsEmpty(doc.Content[0]):
		case root != nil:
			return nil, &Error{Line: doc.Line, Err: errors.New("a second document begins here: a file holds one " + what)}
		default:
			root = doc.Content[0]
		}
	}
}

// slips are mistakes for which the parser names another line, or not the cause.
var slips = []struct {
	pattern *regexp.Regexp
	cause   string
}{
	{regexp.MustCompile("(?m)^ *```"), "remove the ``` lines, which belong to Markdown"},
	{regexp.MustCompile(`(?m)^ *(//|/\*) `), "a comment begins with # in YAML, and JSON has none"},
	{regexp.MustCompile(`(?m)^ *\t+[^\s#]`), "YAML is indented with spaces, and this line has a tab"},
}

func syntaxError(text []byte, err error) *Error {
	for _, slip := range slips {
		if at := slip.pattern.FindIndex(text); at != nil {
			return &Error{Line: textfile.Line(text, at[0]), Err: errors.New(slip.cause)}
		}
	}
	parts := yamlError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1]) // the parser leaves out line 1
	return &Error{Line: max(line, 1), Err: fmt.Errorf("not valid YAML: %s", parts[2])}
}
