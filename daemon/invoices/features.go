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
	// FeatureGriefingPenalty keeps a wallet that knows no deposits from paying.
	FeatureGriefingPenalty Feature = 256
)

var featureNames = map[Feature]string{
	FeatureTLVOnion:        "tlv-onion",
	FeaturePaymentSecret:   "payment-secret",
	FeatureMultiPart:       "multi-part",
	FeatureMetadata:        "payment-metadata",
	FeatureGriefingPenalty: "griefing-penalty",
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
	if r.Cancel != (channel.CancelHash{}) {
		features = append(features, FeatureGriefingPenalty)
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
