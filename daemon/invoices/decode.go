package invoices

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/btcsuite/btcd/address/v2/bech32"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/penalty"
)

// Decode reads a request and checks its signature. It allows upper case, a
// "lightning:" in front and space around. Whether the request has expired, and
// is for the right network and protocol, is the caller's to judge.
func Decode(text string) (*Request, error) { return invalidIf(decode(text, true)) }

// DecodeStored is Decode for a request that the node has accepted before. It
// lets pass the malformed fields that an earlier release did.
func DecodeStored(text string) (*Request, error) { return invalidIf(decode(text, false)) }

func invalidIf(r *Request, err error) (*Request, error) {
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return r, nil
}

func decode(text string, strict bool) (*Request, error) {
	prefix, words, err := unwrap(text)
	if err != nil {
		return nil, err
	}
	if len(words) < timestampWords+signatureWords {
		return nil, errors.New("it is too short")
	}
	r := &Request{Expiry: DefaultExpiry, FinalExpiry: impliedFinalExpiry}
	if r.Network, r.Amount, err = parsePrefix(prefix); err != nil {
		return nil, err
	}
	signed, signature := words[:len(words)-signatureWords], words[len(words)-signatureWords:]
	created, _ := parseNumber(signed[:timestampWords], 1<<(5*timestampWords))
	r.Created = time.Unix(int64(created), 0)
	seen, err := r.readFields(signed[timestampWords:], strict)
	if err != nil {
		return nil, err
	}
	if err := r.checkComplete(seen); err != nil {
		return nil, err
	}
	return r, r.checkSignature(signedDigest(prefix, signed), toBytes(signature), seen[tagPayee])
}

// unwrap undoes the URI scheme and bech32.
func unwrap(text string) (prefix string, words []byte, err error) {
	const scheme = "lightning:"
	if text = strings.TrimSpace(text); hasPrefixFold(text, scheme) {
		text = strings.TrimPrefix(text[len(scheme):], "//")
	}
	switch {
	case text == "":
		return "", nil, errors.New("it is empty")
	case len(text) > MaxLength:
		return "", nil, fmt.Errorf("it has %d characters, and the limit is %d", len(text), MaxLength)
	case !hasPrefixFold(text, "ln"):
		return "", nil, errors.New(`it does not start with "ln"`)
	}
	prefix, words, version, err := bech32.DecodeNoLimitWithVersion(text)
	if errors.As(err, new(bech32.ErrInvalidChecksum)) || err == nil && version != bech32.Version0 {
		return "", nil, errors.New("the checksum is wrong: it was mistyped or cut short")
	}
	if err != nil {
		return "", nil, fmt.Errorf("it is not bech32: %s", strings.Trim(fmt.Sprintf("%q", err), `"`))
	}
	return prefix, words, nil
}

func hasPrefixFold(text, prefix string) bool {
	return len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix)
}

// fixedWords are the lengths of the fields that have only one.
var fixedWords = map[byte]int{tagHash: 52, tagSecret: 52, tagDescriptionHash: 52, tagCancel: 52, tagPayee: 53}

// readFields gives the tags that it read. The first field of a kind holds.
func (r *Request) readFields(words []byte, strict bool) (map[byte]bool, error) {
	seen := map[byte]bool{}
	var limits [][]byte
	for len(words) > 0 {
		if len(words) < 3 {
			return nil, errors.New("a field is cut short")
		}
		tag, size := alphabet[words[0]], int(words[1])<<5|int(words[2])
		if len(words) < 3+size {
			return nil, fmt.Errorf("field %c is cut short", tag)
		}
		data := words[3 : 3+size]
		words = words[3+size:]
		want, fixed := fixedWords[tag]
		misfit := fixed && size != want
		switch {
		case strict && misfit:
			return nil, fmt.Errorf("field %c has a length of %d, and must have %d", tag, size, want)
		case strict && size != 0 && data[0] == 0 && (tag == tagExpiry || tag == tagFinalExpiry || tag == tagFeatures):
			return nil, fmt.Errorf("field %c starts with a zero", tag)
		case tag == tagLimits:
			limits = append(limits, data)
		case misfit, seen[tag] && tag != tagHint:
			continue
		}
		seen[tag] = true
		if err := r.readField(tag, data); err != nil {
			return nil, err
		}
	}
	return seen, r.readLimits(limits)
}

func (r *Request) readField(tag byte, words []byte) (err error) {
	switch tag {
	case tagHash:
		r.Hash = channel.PaymentHash(toBytes(words))
	case tagSecret:
		r.PaymentSecret = [32]byte(toBytes(words))
	case tagCancel:
		r.Cancel = channel.CancelHash(toBytes(words))
	case tagDescriptionHash:
		r.DescriptionHash = [32]byte(toBytes(words))
	case tagPayee:
		r.Payee = channel.NodeID(toBytes(words))
	case tagDescription:
		if r.Description = string(toBytes(words)); !utf8.ValidString(r.Description) {
			return errors.New("the description is not UTF-8")
		}
	case tagExpiry:
		seconds, ok := parseNumber(words, uint64(math.MaxInt64/time.Second))
		if r.Expiry = time.Duration(seconds) * time.Second; !ok {
			return errors.New("the expiry is too large")
		}
	case tagFinalExpiry:
		blocks, ok := parseNumber(words, math.MaxUint32)
		if r.FinalExpiry = penalty.Blocks(blocks); !ok {
			return errors.New("the final expiry is too large")
		}
	case tagMetadata:
		r.HasMetadata = true
	case tagAccountable:
		r.Accountable = len(words) == 0
	case tagHint:
		return r.readHint(toBytes(words))
	case tagFeatures:
		r.Features, err = parseFeatures(words)
	}
	return err
}

func (r *Request) readHint(data []byte) error {
	if len(data) == 0 || len(data)%hintHopSize != 0 {
		return errors.New("a route hint is cut short")
	}
	var route []HintHop
	for hop := range slices.Chunk(data, hintHopSize) {
		if !curve.Valid(hop[:33]) {
			return errors.New("a route hint has an invalid node key")
		}
		route = append(route, HintHop{
			Node:        channel.NodeID(hop),
			Channel:     channel.ShortID(binary.BigEndian.Uint64(hop[33:])),
			BaseFee:     penalty.MSat(binary.BigEndian.Uint32(hop[41:])),
			FeePPM:      binary.BigEndian.Uint32(hop[45:]),
			ExpiryDelta: penalty.Blocks(binary.BigEndian.Uint16(hop[49:])),
		})
	}
	r.Hints = append(r.Hints, route)
	return nil
}

func (r *Request) checkComplete(seen map[byte]bool) error {
	hasCancel := r.Cancel != channel.CancelHash{}
	hasOldBit := slices.Contains(r.Features, FeatureGriefingPenalty)
	switch {
	case !seen[tagHash]:
		return errors.New("it has no payment hash")
	case !seen[tagSecret]:
		return errors.New("it has no payment secret")
	case seen[tagDescription] == seen[tagDescriptionHash]:
		return errors.New("it needs either a description or a description hash")
	case hasOldBit && !hasCancel:
		return fmt.Errorf("it requires unknown feature %d", uint16(FeatureGriefingPenalty))
	case hasCancel != (hasOldBit || slices.Contains(r.Features, FeatureDeposits)):
		return fmt.Errorf("it needs both a cancellation hash and feature %d, or neither", uint16(FeatureDeposits))
	case r.Leases() && !hasCancel:
		return fmt.Errorf("feature %d needs a cancellation hash", uint16(FeatureRent))
	case hasCancel && [32]byte(r.Cancel) == r.Hash:
		return errors.New("its cancellation hash equals its payment hash")
	}
	return nil
}

// checkSignature finds the payee, or if the request named one, checks it.
func (r *Request) checkSignature(digest, signature []byte, named bool) error {
	invalid, sig := errors.New("the signature is invalid"), curve.Sig(signature)
	if named {
		if !curve.Parse(r.Payee).Verify([32]byte(digest), sig) {
			return invalid
		}
		return nil
	}
	key := curve.Recover([32]byte(digest), sig, signature[len(sig)])
	if !key.Valid() {
		return invalid
	}
	r.Payee = key.Bytes()
	return nil
}
