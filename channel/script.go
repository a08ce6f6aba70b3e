package channel

import (
	"bytes"
	"crypto/sha256"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/penalty"
)

// The scripts that hold no contract, each with its witnesses. All but the last are BOLT 3's.
var (
	//	<> <local sig> <remote sig>        local is the lesser key
	fundingScript = assemble(`2 <local> <remote> 2 CHECKMULTISIG`)

	// to_local, and the output of every second-stage transaction.
	//
	//	<local sig> <>                     the holder, after the delay
	//	<revocation sig> 1                 justice
	delayedScript = assemble(`IF <revocation> ELSE <blocks> CHECKSEQUENCEVERIFY DROP <local> ENDIF CHECKSIG`)

	//	<remote sig>                       one block after the commitment
	toRemoteScript = assemble(`<remote> CHECKSIGVERIFY 1 CHECKSEQUENCEVERIFY`)

	//	<local sig>                        the owner, with its funding key
	//	<>                                 anyone, after 16 blocks
	anchorScript = assemble(`<local> CHECKSIG IFDUP NOTIF 16 CHECKSEQUENCEVERIFY ENDIF`)

	// The burn output. Neither side has the key to a commitment that is not revoked.
	//
	//	<revocation sig>                   justice
	burnScript = assemble(`<revocation> CHECKSIG`)
)

// scriptArgs fill the placeholders of a scriptTemplate.
type scriptArgs struct {
	local, remote, remoteRefund, revocation *PubKey
	revocationHash                          *[20]byte
	hashes                                  *shortHashes
	blocks                                  uint32 // a delay or an expiry
}

// placeholder is a token of a scriptTemplate that is not an opcode.
type placeholder uint8

const (
	noPlaceholder placeholder = iota
	argLocal
	argRemote
	argRemoteRefund
	argRevocation
	argRevocationHash
	argPaymentHash
	argCancelHash
	argRefundHash
	argBlocks
)

var placeholders = map[string]struct {
	arg  placeholder
	size int // at most, with the push
}{
	"<local>":           {argLocal, 34},
	"<remote>":          {argRemote, 34},
	"<remote_refund>":   {argRemoteRefund, 34},
	"<revocation>":      {argRevocation, 34},
	"<revocation_hash>": {argRevocationHash, 21},
	"<H>":               {argPaymentHash, 21},
	"<Y>":               {argCancelHash, 21},
	"<S>":               {argRefundHash, 21},
	"<blocks>":          {argBlocks, 6},
	"<expiry>":          {argBlocks, 6},
}

// scriptTemplate is a script that was assembled once, so that filling it in is
// a few copies.
type scriptTemplate struct {
	parts   []scriptPart
	maxSize int
}

// scriptPart is a run of opcodes and the placeholder that follows it.
type scriptPart struct {
	code []byte
	arg  placeholder
}

// assemble reads opcodes, numbers and placeholders. Its input is constant, so a
// word that it does not know is a bug.
func assemble(source string) *scriptTemplate {
	t := new(scriptTemplate)
	var code []byte
	for _, word := range strings.Fields(source) {
		if p, ok := placeholders[word]; ok {
			t.parts = append(t.parts, scriptPart{code, p.arg})
			t.maxSize += len(code) + p.size
			code = nil
		} else if n, err := strconv.ParseUint(word, 10, 32); err == nil {
			code = pushNumber(code, uint32(n))
		} else if op, ok := txscript.OpcodeByName["OP_"+word]; ok {
			code = append(code, op)
		} else {
			panic("channel: unknown word in a script: " + word)
		}
	}
	t.parts = append(t.parts, scriptPart{code: code})
	t.maxSize += len(code)
	return t
}

func (t *scriptTemplate) fill(args *scriptArgs) []byte {
	script := make([]byte, 0, t.maxSize)
	for _, part := range t.parts {
		script = args.push(append(script, part.code...), part.arg)
	}
	return script
}

func (a *scriptArgs) push(script []byte, arg placeholder) []byte {
	switch arg {
	case argLocal:
		return pushBytes(script, a.local[:])
	case argRemote:
		return pushBytes(script, a.remote[:])
	case argRemoteRefund:
		return pushBytes(script, a.remoteRefund[:])
	case argRevocation:
		return pushBytes(script, a.revocation[:])
	case argRevocationHash:
		return pushBytes(script, a.revocationHash[:])
	case argPaymentHash:
		return pushBytes(script, a.hashes.payment[:])
	case argCancelHash:
		return pushBytes(script, a.hashes.cancel[:])
	case argRefundHash:
		return pushBytes(script, a.hashes.refund[:])
	case argBlocks:
		return pushNumber(script, a.blocks)
	default:
		return script
	}
}

// pushBytes pushes 2 to 75 bytes.
func pushBytes(script, data []byte) []byte {
	return append(append(script, byte(len(data))), data...)
}

// pushNumber pushes n in the shortest form, as standardness demands.
func pushNumber(script []byte, n uint32) []byte {
	switch {
	case n == 0:
		return append(script, txscript.OP_0)
	case n <= 16:
		return append(script, txscript.OP_1-1+byte(n))
	}
	start := len(script)
	script = append(script, 0)
	for ; n > 0; n >>= 8 {
		script = append(script, byte(n))
	}
	if script[len(script)-1]&0x80 != 0 {
		script = append(script, 0) // The top bit is the sign.
	}
	script[start] = byte(len(script) - start - 1)
	return script
}

// lockedScript is a witness script with the P2WSH output script that pays to it.
type lockedScript struct {
	script   []byte
	pkScript [34]byte
}

func (t *scriptTemplate) p2wsh(args *scriptArgs) lockedScript {
	s := lockedScript{script: t.fill(args), pkScript: [34]byte{txscript.OP_0, txscript.OP_DATA_32}}
	*(*[32]byte)(s.pkScript[2:]) = sha256.Sum256(s.script)
	return s
}

func fundingLock(a, b PubKey) lockedScript {
	if bytes.Compare(a[:], b[:]) > 0 {
		a, b = b, a
	}
	return fundingScript.p2wsh(&scriptArgs{local: &a, remote: &b})
}

// FundingOutput is the 2-of-2 output of two funding keys, given in either order.
func FundingOutput(a, b PubKey, capacity penalty.Sat) *wire.TxOut {
	locked := fundingLock(a, b)
	return wire.NewTxOut(int64(capacity), locked.pkScript[:])
}
