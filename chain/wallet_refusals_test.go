package chain

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/address/v2/bech32"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/fees"
)

func TestOnlyAddressesWithAnOwnerArePaid(t *testing.T) {
	const generatorX = "79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798"
	witness := func(version byte, program []byte) string {
		return must(bech32.EncodeM("bcrt", append([]byte{version}, must(bech32.ConvertBits(program, 8, 5, true))...)))
	}
	key := must(hex.DecodeString(generatorX))
	for addr, want := range map[string]string{
		"02" + generatorX:                            "a public key",
		"02" + generatorX + "@127.0.0.1:9735":        "a public key",
		"bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4": "for mainnet",
		"1BitcoinEaterAddressDontSendf59kuE":         "for mainnet",
		"tb1qw508d6qejxtdg4y5r3zarvary0c5xw7kxpjzsx": "for testnet",
		"lnbcrt1m1pvjluez":                           "an invoice",
		"bitcoin:" + elsewhere:                       "a URI",
		elsewhere[:len(elsewhere)-1]:                 "mistyped",
		"bcrt1pfeesnyr2tx":                           "anyone or nobody", // pay to anchor
		witness(1, key[:20]):                         "anyone or nobody",
		witness(2, key):                              "anyone or nobody",
		witness(1, bytes.Repeat([]byte{0xff}, 32)):   "anyone or nobody", // no point of the curve
	} {
		_, err := AddressScript(addr)
		require.ErrorIs(t, err, ErrAddress, addr)
		require.ErrorContains(t, err, want)
	}
	require.Equal(t, append([]byte{0x51, 32}, key...), must(AddressScript(witness(1, key))))
	require.Len(t, must(AddressScript(strings.ToUpper(elsewhere))), 22)
	require.Len(t, must(AddressScript("mipcBbFg9gMiCh81Kj8tqqdgoZub1ZJRfn")), 25)
}

func TestWalletNamesWhyItCannotPay(t *testing.T) {
	const perVByte channel.FeeRate = 250
	b, w := funded(t, 100_000)

	// One input and two outputs are 141 vB.
	_, _, err := w.Send(t.Context(), elsewhere, 20_000, 100*perVByte, 0)
	require.ErrorContains(t, err, "at 100 sat/vB the fee would be 14100 sat")
	excess, _ := errors.AsType[*fees.ExcessError](err)
	w.Release(must(w.Fund(20_000, channel.FeeRate(excess.Fits)*perVByte, coins.OverheadWeight+coins.OutputWeight, 0)).Outpoints())
	_, _, err = w.SendAll(t.Context(), elsewhere, 800*perVByte, 0)
	require.ErrorAs(t, err, &excess)
	_, _, err = w.SendAll(t.Context(), elsewhere, 2000*perVByte, 0)
	require.ErrorContains(t, err, "cost more to spend at 2000 sat/vB")

	held := must(w.Fund(1000, twoSatPerVB, 0, 0))
	_, err = w.Fund(1000, twoSatPerVB, 0, 0)
	require.ErrorContains(t, err, "100000 sat are set aside")
	w.Release(held.Outpoints())

	pay(t, b, w, 5_000_000)
	require.Equal(t, coins.Balance{Confirmed: 100_000, Unconfirmed: 5_000_000}, balance(t, w))
	_, err = w.Fund(1_000_000, twoSatPerVB, 0, 0)
	require.ErrorContains(t, err, "5000000 sat are unconfirmed and await a block")
	require.NotContains(t, err.Error(), "short")
	require.ErrorAs(t, err, new(*coins.InsufficientError))
	_, err = w.Fund(9_000_000, twoSatPerVB, 0, 0)
	require.ErrorContains(t, err, "sat short", "a block would not be enough")
}
