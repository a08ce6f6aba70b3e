package apijson

import (
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protojson"

	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func TestAgreesWithProtojsonApartFromEnums(t *testing.T) {
	graph := &controlv1.DescribeGraphResponse{
		Nodes: []*controlv1.GraphNode{{Alias: "\"é\x1b\u009b"}, {}},
		Edges: []*controlv1.GraphEdge{{ChannelId: 1<<64 - 1, Capacity: -1, Node1Policy: &controlv1.RoutingPolicy{Disabled: true}}},
	}
	want, err := protojson.MarshalOptions{UseProtoNames: true, EmitUnpopulated: true}.Marshal(graph)
	require.NoError(t, err)
	require.JSONEq(t, string(want), string(Marshal(graph)))
	require.JSONEq(t, string(want), string(Indent(graph)))
	require.NotContains(t, string(Marshal(graph)), "\u009b")
}

func TestEnumsAreWords(t *testing.T) {
	payment := &controlv1.Payment{Status: controlv1.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT}
	require.Contains(t, string(Marshal(payment)), `"status":"in_flight","phase":""`)
	require.Equal(t, "cancellation", Word(controlv1.ContractKind_CONTRACT_KIND_CANCELLATION))
	require.Equal(t, "unknown_99", Word(controlv1.ContractKind(99)))
}
