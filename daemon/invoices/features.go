package invoices

import (
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/channel"
)

// Feature is a BOLT 9 bit. An even one is required, and the next one is the
// same feature as an option.
type Feature uint16

// The features that a request may require.
const (
	FeatureTLVOnion      Feature = 8
	FeaturePaymentSecret Feature = 14
	FeatureMultiPart     Feature = 16
	FeatureMetadata      Feature = 48
	// FeatureDeposits keeps a wallet that knows no deposits from paying. bLIP-2
	// hands out bits upward from 256, and this one is well clear of them.
	FeatureDeposits Feature = 400
	// FeatureRent keeps a sender that knows no leases from paying.
	FeatureRent Feature = 402
	// FeatureGriefingPenalty is the bit that gpd's first release wrote and needs
	// in its place. bLIP-2 gives it to hosted channels, so it has this meaning
	// only beside a cancellation hash, and is written only if Features lists it.
	FeatureGriefingPenalty Feature = 256
)

var featureNames = map[Feature]string{
	FeatureTLVOnion:        "tlv-onion",
	FeaturePaymentSecret:   "payment-secret",
	FeatureMultiPart:       "multi-part",
	FeatureMetadata:        "payment-metadata",
	FeatureDeposits:        "griefing-penalty",
	FeatureGriefingPenalty: "griefing-penalty",
	FeatureRent:            "rent",
}

// Required reports whether a sender that lacks the feature must not pay.
func (f Feature) Required() bool { return f%2 == 0 }

func (f Feature) String() string {
	if name, ok := featureNames[f&^1]; ok {
		return name
	}
	return fmt.Sprintf("feature %d", uint16(f))
}

// featureWords packs the request's features and those that its fields call for.
func (r *Request) featureWords() []byte {
	features := append(slices.Clone(r.Features), FeatureTLVOnion, FeaturePaymentSecret)
	if r.Cancel != (channel.CancelHash{}) && !slices.Contains(features, FeatureGriefingPenalty) {
		features = append(features, FeatureDeposits)
	}
	words := make([]byte, slices.Max(features)/5+1)
	for _, f := range features {
		words[len(words)-1-int(f/5)] |= 1 << (f % 5)
	}
	return words
}

func parseFeatures(words []byte) ([]Feature, error) {
	var features []Feature
	for f := range Feature(5 * len(words)) {
		if words[len(words)-1-int(f/5)]>>(f%5)&1 == 0 {
			continue
		}
		if _, known := featureNames[f]; f.Required() && !known {
			return nil, fmt.Errorf("it requires unknown feature %d", uint16(f))
		}
		features = append(features, f)
	}
	return features, nil
}
