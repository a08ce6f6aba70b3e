package rpc

import (
	"cmp"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	defaultPageSize = 100
	maxPageSize     = 10_000
)

func invalid(format string, args ...any) error { return step.Refuse(step.Invalid, format, args...) }

// parse32 reads a hash or a secret. It does not quote the text, which may be one.
func parse32[T ~[32]byte](what, text string) (T, error) {
	data, err := hex.DecodeString(strings.TrimSpace(text))
	if err != nil || len(data) != len(T{}) {
		return T{}, invalid("the %s must be 64 hex digits", what)
	}
	return T(data), nil
}

func parseNode(text string) (channel.NodeID, error) {
	data, err := hex.DecodeString(strings.TrimSpace(text))
	if err != nil || len(data) != len(channel.NodeID{}) {
		return channel.NodeID{}, invalid("%.70q is not a public key of 66 hex digits", text)
	}
	if !curve.Valid(data) {
		return channel.NodeID{}, invalid("%x is not a valid public key", data)
	}
	return channel.NodeID(data), nil
}

// parseOptionalNode gives the zero id for an empty text.
func parseOptionalNode(text string) (channel.NodeID, error) {
	if text == "" {
		return channel.NodeID{}, nil
	}
	return parseNode(text)
}

func parseChannelPoint(text string) (wire.OutPoint, error) {
	txid, number, _ := strings.Cut(strings.TrimSpace(text), ":")
	hash, hashErr := chainhash.NewHashFromStr(txid)
	index, indexErr := strconv.ParseUint(number, 10, 32)
	if hashErr != nil || indexErr != nil || len(txid) != chainhash.MaxHashStringSize {
		return wire.OutPoint{}, invalid("%.80q is not a channel point: write txid:index, as listchannels shows it", text)
	}
	return wire.OutPoint{Hash: *hash, Index: uint32(index)}, nil
}

// parseFeeRate leaves zero as it is.
func parseFeeRate(satPerVByte uint64) (channel.FeeRate, error) {
	if satPerVByte > config.MaxSatPerVByte {
		return 0, invalid("fee rate %d sat/vB is above the limit of %d sat/vB", satPerVByte, config.MaxSatPerVByte)
	}
	return config.Chain{SatPerVByte: uint32(satPerVByte)}.FeeRate(), nil
}

func optionalMSat(n *uint64) *penalty.MSat { return (*penalty.MSat)(n) }

func parsePage(p *pb.Page) step.Page {
	return step.Page{Offset: p.GetIndexOffset(), Limit: int(min(cmp.Or(p.GetLimit(), defaultPageSize), maxPageSize)), Reversed: p.GetReversed()}
}

// bounds gives the first and the last index of a page.
func bounds[T any](items []T, index func(T) uint64) (first, last uint64) {
	if len(items) == 0 {
		return 0, 0
	}
	return index(items[0]), index(items[len(items)-1])
}

// text is v's String, or empty for the zero value.
func text[T interface {
	comparable
	String() string
}](v T) string {
	var zero T
	if v == zero {
		return ""
	}
	return v.String()
}

// hex32 is text for 32 bytes without a String method.
func hex32(v [32]byte) string {
	if v == ([32]byte{}) {
		return ""
	}
	return hex.EncodeToString(v[:])
}

// secret is empty for a preimage that is not known.
func secret(x *channel.Preimage) string {
	if x == nil {
		return ""
	}
	return hex.EncodeToString(x[:])
}

func direction(outgoing bool) pb.Direction {
	if outgoing {
		return pb.Direction_DIRECTION_OUTGOING
	}
	return pb.Direction_DIRECTION_INCOMING
}
