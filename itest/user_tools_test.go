package itest

import (
	"encoding/hex"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/fullstorydev/grpcurl"
	"github.com/jhump/protoreflect/grpcreflect"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
)

func TestUserBringsOtherTools(t *testing.T) {
	t.Parallel()
	h := start(t, line(t, 2))
	h.chapter("grpcurl", checkGrpcurl)
	h.chapter("examples/pay", checkGoExample)
	h.chapter("shell completion", checkShellCompletion)
}

// checkGrpcurl uses the library that the grpcurl command is a front for. It knows
// the API only by reflection.
func checkGrpcurl(h *harness) {
	const service = "gpd.control.v1.ControlService"
	node := h.as("alice").status()
	config, err := grpcurl.ClientTLSConfig(false, filepath.Join(node.DataDir, "tls.cert"), "", "")
	h.must(err)
	conn, err := grpc.NewClient(node.RPC, grpc.WithTransportCredentials(credentials.NewTLS(config)))
	h.must(err)
	defer conn.Close()
	reflection := grpcreflect.NewClientAuto(h.ctx, conn)
	defer reflection.Reset()
	source := grpcurl.DescriptorSourceFromServer(h.ctx, reflection)
	services, err := grpcurl.ListServices(source)
	h.must(err)
	require.Subset(h.t, services, []string{service, "grpc.health.v1.Health"})

	call := func(want codes.Code, macaroon, method, request string) string {
		var headers []string
		if macaroon != "" {
			data, err := os.ReadFile(filepath.Join(node.DataDir, macaroon+".macaroon"))
			h.must(err)
			headers = []string{"macaroon: " + hex.EncodeToString(data)}
		}
		parser, formatter, err := grpcurl.RequestParserAndFormatter(grpcurl.FormatJSON, source, strings.NewReader(request), grpcurl.FormatOptions{})
		h.must(err)
		var out strings.Builder
		handler := &grpcurl.DefaultEventHandler{Out: &out, Formatter: formatter}
		h.must(grpcurl.InvokeRPC(h.ctx, source, conn, method, headers, handler, parser.Next))
		require.Equal(h.t, want, handler.Status.Code(), "%s: %s", method, handler.Status.Message())
		return out.String()
	}
	require.Equal(h.t, "SERVING", h.reply(call(codes.OK, "", "grpc.health.v1.Health/Check", "{}")).str("status"))
	require.Equal(h.t, node.PubKey, h.reply(call(codes.OK, "readonly", service+"/GetInfo", "{}")).str("identityPubkey"))

	pay := `{"payment_request": "` + h.as("bob").invoice("1k") + `"}`
	call(codes.Unauthenticated, "", service+"/GetInfo", "{}")
	call(codes.Unauthenticated, "", service+"/PayInvoice", pay)
	call(codes.PermissionDenied, "readonly", service+"/PayInvoice", pay)
	require.Contains(h.t, call(codes.OK, "admin", service+"/PayInvoice", pay), "PAYMENT_STATUS_SUCCEEDED")
	call(codes.AlreadyExists, "admin", service+"/PayInvoice", pay)
	call(codes.InvalidArgument, "admin", service+"/PayInvoice", `{"payment_request": "lnbcrt1"}`)
	call(codes.NotFound, "admin", service+"/LookupInvoice", `{"payment_hash": "`+strings.Repeat("ab", 32)+`"}`)
	call(codes.FailedPrecondition, "admin", service+"/QueryRoutes", `{"pub_key": "`+h.as("bob").key()+`", "amount_msat": 50000000000}`)
}

func checkGoExample(h *harness) {
	program := filepath.Join(h.t.TempDir(), "pay")
	build := exec.CommandContext(h.ctx, "go", "build", "-o", program, "../examples/pay")
	_, stderr, err := output(build)
	require.NoError(h.t, err, stderr)

	before := h.balances()
	require.Contains(h.t, h.run(program, h.as("alice").status().DataDir, h.as("bob").status().DataDir), "paid 1000000 msat with a fee of 0 msat")
	require.EqualValues(h.t, 1_000_000, h.balances()["bob"]-before["bob"])
}

func checkShellCompletion(h *harness) {
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		require.Contains(h.t, h.run("gpcli", "completion", shell), "__complete", shell)
	}
	// The scripts ask the program itself.
	require.Contains(h.t, h.run("gpcli", "__complete", "payi"), "payinvoice\t")
	require.Contains(h.t, h.run("gpcli", "__complete", "--node", ""), "alice\nbob\n")
	require.Contains(h.t, h.run("gpcli", "__complete", "misbehave", ""), "withhold\t")
	require.Contains(h.t, h.run("gpcli", "payinvoice", "--help"), "Examples:\n  gpcli payinvoice")
}

// requireMetrics scrapes the node as Prometheus does.
func (o owner) requireMetrics(want map[string]float64) {
	o.h.t.Helper()
	request, err := http.NewRequestWithContext(o.h.ctx, http.MethodGet, "http://"+o.status().Metrics+"/metrics", nil)
	o.h.must(err)
	response, err := http.DefaultClient.Do(request)
	o.h.must(err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	o.h.must(err)
	got := map[string]float64{}
	for sample := range strings.Lines(string(page)) {
		series, value, _ := strings.Cut(strings.TrimSpace(sample), " ")
		if _, wanted := want[series]; wanted {
			got[series], err = strconv.ParseFloat(value, 64)
			o.h.must(err)
		}
	}
	require.Equal(o.h.t, want, got)
}
