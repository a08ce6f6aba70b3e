package chain

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/address/v2/bech32"
	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
)

var publicKey = regexp.MustCompile(`^0[2-7]([[:xdigit:]]{64}){1,2}(@|$)`)

// AddressScript gives the output script that pays a regtest address. It refuses
// what decodes but would put the coins where no wallet looks.
func AddressScript(addr string) ([]byte, error) {
	decoded, err := address.DecodeAddress(addr, network)
	if err != nil || !decoded.IsForNet(network) || !hasOwner(decoded, addr) {
		return nil, fmt.Errorf("%.100q is %w: %s", addr, ErrAddress, whatItIs(addr))
	}
	return txscript.PayToAddrScript(decoded)
}

func hasOwner(decoded address.Address, text string) bool {
	switch decoded.(type) {
	case *address.AddressTaproot:
		_, err := schnorr.ParsePubKey(decoded.ScriptAddress())
		return err == nil
	case *address.AddressWitnessPubKeyHash:
		// btcd reads 20 bytes of witness version 1 as version 0.
		return strings.EqualFold(decoded.EncodeAddress(), text)
	case *address.AddressWitnessScriptHash, *address.AddressPubKeyHash, *address.AddressScriptHash:
		return true
	}
	return false
}

// whatItIs says why text is refused, and what would do.
func whatItIs(text string) string {
	const instead = "; get one from the payee's newaddress"
	lower := strings.ToLower(text)
	switch {
	case publicKey.MatchString(text):
		return "it is a public key, and no wallet would see coins sent to it" + instead
	case strings.HasPrefix(lower, "lnbc") || strings.HasPrefix(lower, "lightning:"):
		return "it is an invoice, which payinvoice pays"
	case strings.HasPrefix(lower, "bitcoin:"):
		return "it is a URI; give only the address in it"
	}
	for _, other := range []*chaincfg.Params{&chaincfg.MainNetParams, &chaincfg.TestNet3Params} {
		if decoded, err := address.DecodeAddress(text, other); err == nil && decoded.IsForNet(other) {
			return "it is for " + strings.TrimSuffix(other.Name, "3") + instead
		}
	}
	if _, _, _, err := bech32.DecodeGeneric(text); err == nil && strings.HasPrefix(lower, network.Bech32HRPSegwit+"1") {
		return "it pays a script that anyone or nobody can spend" + instead
	}
	return "it is mistyped, cut short or no address at all" + instead
}
