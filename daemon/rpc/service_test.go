package rpc

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/driver"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/apijson"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// generator is secp256k1's G.
const generator = "0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798"

func TestErrorsGetTheirCodes(t *testing.T) {
	_, badInvoice := invoices.Decode("lnbcrt1")
	_, offCurve := parseNode("02" + strings.Repeat("0", 64))
	for want, errs := range map[codes.Code][]error{
		codes.OK:                 {nil},
		codes.InvalidArgument:    {badInvoice, offCurve, &routing.Error{Reason: routing.BadRequest}},
		codes.NotFound:           {step.Refuse(step.NotFound, "no"), &routing.Error{Reason: routing.UnknownNode}},
		codes.FailedPrecondition: {&routing.Error{Reason: routing.DepositLiquidity}, fmt.Errorf("open: %w", &coins.InsufficientError{})},
		codes.PermissionDenied:   {step.Refuse(step.Forbidden, "no")},
		codes.Unavailable:        {driver.ErrStopped},
		codes.Unimplemented:      {status.Error(codes.Unimplemented, "kept")},
		codes.Internal:           {errors.New("unforeseen")},
	} {
		for _, err := range errs {
			require.Equal(t, want, status.Code(withCode(err)), "%v", err)
		}
	}
}

// requireOnto checks that the core can give every value of an enum but those named.
func requireOnto[K comparable, E interface {
	~int32
	protoreflect.Enum
}](t *testing.T, mapping map[K]E, except ...E) {
	t.Helper()
	values := slices.AppendSeq(except, maps.Values(mapping))
	for n := 1; n < E(0).Descriptor().Values().Len(); n++ {
		require.Contains(t, values, E(n))
	}
}

func TestEveryEnumValueIsMapped(t *testing.T) {
	requireOnto(t, contractKinds)
	requireOnto(t, closeTypes)
	requireOnto(t, invoiceStates)
	requireOnto(t, paymentStatuses)
	requireOnto(t, paymentPhases)
	requireOnto(t, entryKinds)
	requireOnto(t, eventKinds, pb.EventKind_EVENT_KIND_SUBSCRIBED)
}

func TestLargestPaymentLeavesRoomForItsDeposit(t *testing.T) {
	// With ψ = 0, the payee of 100,000 sat over three hops places 240,003,520 msat.
	route := sampleRoute{hops: 3, gamma: penalty.DefaultGamma, policy: config.Default().Policy, final: 40}
	for want, r := range map[uint64]room{
		100_000_000: {payment: 1e10, deposit: 240_003_520, multiple: 250},
		99_999_000:  {payment: 1e10, deposit: 240_003_519, multiple: 250},
		5_000:       {payment: 5_999, deposit: 1e10, multiple: 250},
		0:           {payment: 1e10, deposit: 1e10, multiple: 2},
	} {
		require.Equal(t, want, route.largest(2, r))
	}
}

func TestUnspentContractNamesBothSides(t *testing.T) {
	lock := channel.Lock{ID: channel.LockID{Payer: channel.Acceptor, N: 7}, Expiry: 150}
	c := &link.Status{Local: channel.Opener, Locks: []channel.Lock{lock}, Summary: link.Summary{Close: resolve.Remote, ClosingTxid: chainhash.Hash{1}}}
	deposit := resolve.Output{Outpoint: wire.OutPoint{Hash: c.ClosingTxid}, Kind: channel.KindCancellation, Lock: lock.ID, Claimant: channel.Opener, From: 290}
	describe := func() string { return string(apijson.Marshal(outputMessage(c, deposit))) }
	require.Contains(t, describe(), `"kind":"cancellation"`)
	require.Contains(t, describe(), `[{"claimant":"remote","height":150,"condition":""},{"claimant":"local","height":0,"condition":"with the preimage or the cancellation secret"}]`)

	deposit.Outpoint.Hash = chainhash.Hash{2}
	require.Contains(t, describe(), `"kind":"cancellation_second_stage"`)
	require.Contains(t, describe(), `[{"claimant":"local","height":290,"condition":""}]`)
}

func TestPreimageIsHiddenUntilSettled(t *testing.T) {
	inv := &invoices.Invoice{Preimage: &channel.Preimage{0xab}}
	for _, inv.State = range []invoices.State{invoices.Open, invoices.Accepted, invoices.Cancelled} {
		require.Empty(t, invoiceMessage(inv).Preimage)
	}
	inv.State = invoices.Settled
	require.Equal(t, "ab"+strings.Repeat("0", 62), invoiceMessage(inv).Preimage)
}

func TestSlowReaderStillGetsTheLastSnapshot(t *testing.T) {
	results := make(chan int, 2)
	for i := range 5 {
		offer(results, i)
	}
	require.Equal(t, []int{3, 4}, []int{<-results, <-results})
}

func FuzzFields(f *testing.F) {
	for _, seed := range []string{generator, generator[2:], generator[2:] + ":1", "ab:0", generator[2:] + ":4294967296", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		clean := strings.ToLower(strings.TrimSpace(text))
		if id, err := parseNode(text); err == nil {
			require.Equal(t, clean, id.String())
		}
		if hash, err := parse32[channel.PaymentHash]("hash", text); err == nil {
			require.Equal(t, clean, hash.String())
		}
		if point, err := parseChannelPoint(text); err == nil {
			require.True(t, strings.HasPrefix(clean, point.Hash.String()+":"))
		}
	})
}
