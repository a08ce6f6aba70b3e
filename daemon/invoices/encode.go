package invoices

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/btcsuite/btcd/address/v2/bech32"
	"github.com/btcsuite/btcd/btcec/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/curve"
)

// Encode signs the request and gives its text.
func (r *Request) Encode(nodeKey *btcec.PrivateKey) (string, error) {
	prefix, err := formatPrefix(r.Network, r.Amount)
	if err != nil {
		return "", err
	}
	if err := r.validate(); err != nil {
		return "", err
	}
	text, err := sign(prefix, r.words(), nodeKey)
	if err == nil && len(text) > MaxLength {
		return "", fmt.Errorf("the invoice would have %d characters, and the limit is %d", len(text), MaxLength)
	}
	return text, err
}

func sign(prefix string, words []byte, nodeKey *btcec.PrivateKey) (string, error) {
	sig, recovery := curve.SignRecoverable(&nodeKey.Key, [32]byte(signedDigest(prefix, words)))
	return bech32.Encode(prefix, append(words, toWords(append(sig[:], recovery))...))
}

func (r *Request) validate() error {
	switch created := r.Created.Unix(); {
	case created < 0 || created >= 1<<(5*timestampWords):
		return fmt.Errorf("an invoice cannot be dated %s", r.Created.Format(time.DateOnly))
	case r.Expiry != 0 && r.Expiry < time.Second:
		return fmt.Errorf("expiry %s is less than a second", r.Expiry)
	case len(r.Description) > MaxDescription:
		return fmt.Errorf("the description has %d bytes, and the limit is %d", len(r.Description), MaxDescription)
	case !utf8.ValidString(r.Description):
		return errors.New("the description is not UTF-8")
	case r.Description != "" && r.DescriptionHash != [32]byte{}:
		return errors.New("an invoice has a description or a description hash, not both")
	case len(r.featureWords()) > maxFieldWords:
		return errors.New("a feature bit is too high for an invoice")
	}
	for _, route := range r.Hints {
		if limit := MaxDescription / hintHopSize; len(route) == 0 || len(route) > limit {
			return fmt.Errorf("a route hint has 1 to %d hops, not %d", limit, len(route))
		}
		for _, hop := range route {
			if hop.BaseFee > math.MaxUint32 || hop.ExpiryDelta > math.MaxUint16 {
				return fmt.Errorf("the policy of channel %s does not fit in a route hint", hop.Channel)
			}
		}
	}
	return r.checkLimits()
}

// words gives the timestamp and the tagged fields.
func (r *Request) words() []byte {
	words := numberWords(uint64(r.Created.Unix()), timestampWords)
	add := func(tag byte, data []byte) { words = appendField(words, tag, data) }
	add(tagSecret, toWords(r.PaymentSecret[:]))
	add(tagHash, toWords(r.Hash[:]))
	if r.Cancel != (channel.CancelHash{}) {
		add(tagCancel, toWords(r.Cancel[:]))
	}
	if r.DescriptionHash != [32]byte{} {
		add(tagDescriptionHash, toWords(r.DescriptionHash[:]))
	} else {
		add(tagDescription, toWords([]byte(r.Description)))
	}
	if r.Expiry != 0 && r.Expiry != DefaultExpiry {
		add(tagExpiry, numberWords(uint64(r.Expiry/time.Second), 0))
	}
	// Readers do not agree on what a missing one means: lnd takes 24.
	add(tagFinalExpiry, numberWords(uint64(cmp.Or(r.FinalExpiry, impliedFinalExpiry)), 0))
	for _, route := range r.Hints {
		add(tagHint, toWords(encodeHint(route)))
	}
	for _, id := range slices.Sorted(maps.Keys(r.HintLimits)) {
		add(tagLimits, toWords(encodeLimits(id, r.HintLimits[id])))
	}
	if r.Accountable {
		add(tagAccountable, nil)
	}
	add(tagFeatures, r.featureWords())
	return words
}

func appendField(words []byte, tag byte, data []byte) []byte {
	words = append(words, byte(strings.IndexByte(alphabet, tag)), byte(len(data)>>5), byte(len(data)&31))
	return append(words, data...)
}

func encodeHint(route []HintHop) []byte {
	var data []byte
	for _, hop := range route {
		data = append(data, hop.Node[:]...)
		data = binary.BigEndian.AppendUint64(data, uint64(hop.Channel))
		data = binary.BigEndian.AppendUint32(data, uint32(hop.BaseFee))
		data = binary.BigEndian.AppendUint32(data, hop.FeePPM)
		data = binary.BigEndian.AppendUint16(data, uint16(hop.ExpiryDelta))
	}
	return data
}
