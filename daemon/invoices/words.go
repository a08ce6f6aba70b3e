package invoices

import (
	"crypto/sha256"

	"github.com/btcsuite/btcd/address/v2/bech32"
)

// A word is five bits, one bech32 character.
const (
	timestampWords = 7
	signatureWords = 104
	maxFieldWords  = 1<<10 - 1

	// alphabet gives the letter by which a field's tag is known.
	alphabet = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"

	hintHopSize = 33 + 8 + 4 + 4 + 2
)

// The tagged fields, by letter. All but the last three are BOLT 11's.
const (
	tagHash            = 'p'
	tagSecret          = 's'
	tagDescription     = 'd'
	tagDescriptionHash = 'h'
	tagPayee           = 'n'
	tagExpiry          = 'x'
	tagFinalExpiry     = 'c'
	tagMetadata        = 'm'
	tagHint            = 'r'
	tagFeatures        = '9'
	tagCancel          = 'y'
	tagLimits          = 'w'
	// tagAccountable is type 31, from lightning/bolts PR 1280. That calls it "a", which is bech32's 29.
	tagAccountable = 'l'
)

// regroup pads with zero bits. It cannot fail for widths of 5 and 8.
func regroup(data []byte, from, to uint8) []byte {
	out, _ := bech32.ConvertBits(data, from, to, true)
	return out
}

func toWords(data []byte) []byte { return regroup(data, 8, 5) }

// toBytes drops the bits that do not fill a byte.
func toBytes(words []byte) []byte { return regroup(words, 5, 8)[:len(words)*5/8] }

// numberWords writes n in as few words as it takes, but no fewer than width.
func numberWords(n uint64, width int) []byte {
	var words []byte
	for ; n > 0 || len(words) < width; n >>= 5 {
		words = append([]byte{byte(n & 31)}, words...)
	}
	return words
}

// parseNumber reports false if the number exceeds limit, which is below 2^59.
func parseNumber(words []byte, limit uint64) (n uint64, ok bool) {
	for _, w := range words {
		if n = n<<5 | uint64(w); n > limit {
			return 0, false
		}
	}
	return n, true
}

func signedDigest(prefix string, words []byte) []byte {
	sum := sha256.Sum256(append([]byte(prefix), regroup(words, 5, 8)...))
	return sum[:]
}
