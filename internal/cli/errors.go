package cli

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// fromTransport tells gRPC's own errors from the node's, which have the same code
// when btcd or a peer cannot be reached.
var fromTransport = regexp.MustCompile(`^(last )?(connection error|error reading from server|closing transport|transport|the connection is draining|(read|write) tcp|keepalive)`)

// explain turns an error into one line for a person. The node words its own
// refusals, and what gRPC and TLS say is put into words here.
func (s *session) explain(err error) string {
	st, fromRPC := status.FromError(err)
	text, at := st.Message(), s.dialled.Address
	has := func(part string) bool { return strings.Contains(text, part) }
	switch code := st.Code(); {
	case errors.Is(err, context.Canceled) || code == codes.Canceled:
		return "interrupted"
	case !fromRPC:
		return err.Error()
	case code == codes.Unimplemented:
		return fmt.Sprintf("the server at %s does not know this command: it is an older gpd, or not gpd's control API", at)
	case code == codes.ResourceExhausted && has("message larger than max") && has("262144"):
		return "an argument is too long: the node takes 256 KiB in all"
	case code == codes.Internal && has("header list size"):
		return s.dialled.MacaroonPath + " is too large to be a macaroon: give admin.macaroon from the node's data directory"
	case code == codes.Unauthenticated:
		return fmt.Sprintf("%s; the file is %s, and the right one is in the data directory of the node at %s", text, s.dialled.MacaroonPath, at)
	case code != codes.Unavailable || !fromTransport.MatchString(text):
		return text
	case has("x509: certificate has expired"):
		return fmt.Sprintf("the certificate of the node at %s has expired, or this clock is wrong: gpd makes a new one when it starts", at)
	case has("x509:"):
		return fmt.Sprintf("the server at %s is not the one that %s belongs to: it is another node, or not the control API's port (--rpclisten)", at, s.dialled.CertPath)
	case has("tls:"):
		return fmt.Sprintf("the server at %s is not gpd's control API: give the address of its --rpclisten", at)
	case has("handshake failed") && (has("deadline exceeded") || has("timeout")):
		return fmt.Sprintf("the node at %s does not answer: it is frozen, or still starting", at)
	case has("Error while dialing"):
		cause := text[strings.LastIndex(text, ": ")+1:]
		return fmt.Sprintf("cannot reach the node at %s (%s): is gpd running?", at, strings.Trim(cause, ` "`))
	}
	return fmt.Sprintf("lost the connection to the node at %s: is gpd running?", at)
}
