package channel

import "fmt"

// Path is a way to spend an output.
type Path uint8

// The first four spend a contract, and the last two any other output as well.
const (
	PathPreimage   Path = iota + 1 // the payee shows x
	PathCancel                     // the payee shows r and s
	PathRefund                     // the payer shows s
	PathTimeout                    // the payer waits for the expiry, or anyone for an anchor
	PathRevocation                 // justice
	PathOwner                      // a balance, an anchor or a second-stage output goes to its owner
)

// taker is the side that a contract's branch pays.
func (p Path) taker(lock LockID) Side {
	if p == PathPreimage || p == PathCancel {
		return lock.Payer.Other()
	}
	return lock.Payer
}

// selector gives the witness items that choose a contract's branch, if the
// secrets that it needs are known.
func (p Path) selector(known Secrets) (items [][]byte, ok bool) {
	switch {
	case p == PathPreimage && known.Preimage != nil:
		x := *known.Preimage
		return [][]byte{x[:]}, true
	case p == PathCancel && known.Cancel != nil && known.Refund != nil:
		r, s := *known.Cancel, *known.Refund
		return [][]byte{s[:], r[:]}, true
	case p == PathRefund && known.Refund != nil:
		s := *known.Refund
		return [][]byte{s[:]}, true
	default:
		return [][]byte{nil}, p == PathTimeout
	}
}

// contractKind is all that differs between the kinds of contract.
//
// The side that does not hold the commitment spends a branch directly, with
// "<remote sig> selector". The holder goes through a second-stage transaction,
// with "<> <remote sig> <local sig> selector". Every script also has the branch
// "<revocation sig> <revocation key>".
type contractKind struct {
	name                     string
	heldByPayee, heldByPayer *scriptTemplate
	// paths are the branches, a side's best one first.
	paths []Path
	// signedForPayee and signedForPayer are the second-stage transactions that
	// the peer signs for each holder, in the order of Signatures.SecondStage.
	signedForPayee, signedForPayer []Path
}

// The pieces of the HTLC-GP scripts.
const (
	bothSign   = ` 2 <remote> <local> 2 CHECKMULTISIG `
	bothRefund = ` 2 <remote_refund> <local> 2 CHECKMULTISIG `
	remoteLate = ` <expiry> CHECKLOCKTIMEVERIFY DROP <remote> CHECKSIG `
	xOrRS      = ` IF DROP ELSE <Y> EQUALVERIFY SIZE 32 EQUALVERIFY HASH160 <S> EQUALVERIFY ENDIF `
)

// revocable wraps a contract's branches in the one for justice.
func revocable(branches string) *scriptTemplate {
	return assemble(`
		DUP HASH160 <revocation_hash> EQUAL
		IF CHECKSIG
		ELSE ` + branches + ` 1 CHECKSEQUENCEVERIFY DROP
		ENDIF`)
}

// secretOrTimeout is the frame of the HTLC-GP scripts. secret starts with the
// hash of the top item on the stack, and above it whether that is H.
func secretOrTimeout(secret, timeout string) *scriptTemplate {
	return revocable(`
		SIZE 32 EQUAL
		IF   HASH160 DUP <H> EQUAL ` + secret + `
		ELSE DROP ` + timeout + `
		ENDIF`)
}

var contractKinds = [...]contractKind{
	KindCancellation: {
		name:  "deposit",
		paths: []Path{PathPreimage, PathCancel, PathTimeout},

		//	<> <remote sig> <local sig> <x>        payee, success transaction
		//	<> <remote sig> <local sig> <s> <r>    payee, the same transaction
		//	<remote sig> <>                        payer, after the expiry
		heldByPayee:    secretOrTimeout(xOrRS+bothSign, remoteLate),
		signedForPayee: []Path{PathPreimage},

		//	<remote sig> <x>                       payee
		//	<remote sig> <s> <r>                   payee
		//	<> <remote sig> <local sig> <>         payer, timeout transaction
		heldByPayer:    secretOrTimeout(xOrRS+`<remote> CHECKSIG`, bothSign),
		signedForPayer: []Path{PathTimeout},
	},
	KindPayment: {
		name:  "payment",
		paths: []Path{PathPreimage, PathRefund, PathTimeout},

		//	<> <remote sig> <local sig> <x>        payee, success transaction
		//	<remote_refund sig> <s>                payer
		//	<remote sig> <>                        payer, after the expiry
		heldByPayee: secretOrTimeout(
			`IF DROP`+bothSign+`ELSE <S> EQUALVERIFY <remote_refund> CHECKSIG ENDIF`, remoteLate),
		signedForPayee: []Path{PathPreimage},

		//	<remote sig> <x>                       payee
		//	<> <remote_refund sig> <local sig> <s> payer, refund transaction
		//	<> <remote sig> <local sig> <>         payer, timeout transaction
		heldByPayer: secretOrTimeout(
			`IF DROP <remote> CHECKSIG ELSE <S> EQUALVERIFY`+bothRefund+`ENDIF`, bothSign),
		signedForPayer: []Path{PathTimeout, PathRefund},
	},
	KindHTLC: {
		name:  "htlc",
		paths: []Path{PathPreimage, PathTimeout},

		// BOLT 3's received HTLC.
		//
		//	<> <remote sig> <local sig> <x>        payee, success transaction
		//	<remote sig> <>                        payer, after the expiry
		heldByPayee: revocable(`
			<remote> SWAP SIZE 32 EQUAL
			IF   HASH160 <H> EQUALVERIFY 2 SWAP <local> 2 CHECKMULTISIG
			ELSE DROP <expiry> CHECKLOCKTIMEVERIFY DROP CHECKSIG
			ENDIF`),
		signedForPayee: []Path{PathPreimage},

		// BOLT 3's offered HTLC.
		//
		//	<remote sig> <x>                       payee
		//	<> <remote sig> <local sig> <>         payer, timeout transaction
		heldByPayer: revocable(`
			<remote> SWAP SIZE 32 EQUAL
			NOTIF DROP 2 SWAP <local> 2 CHECKMULTISIG
			ELSE  HASH160 <H> EQUALVERIFY CHECKSIG
			ENDIF`),
		signedForPayer: []Path{PathTimeout},
	},
}

func (k Kind) known() bool { return int(k) < len(contractKinds) && contractKinds[k].name != "" }

func (k Kind) String() string {
	if !k.known() {
		return fmt.Sprintf("contract kind %d", uint8(k))
	}
	return contractKinds[k].name
}

// presigned lists the second-stage transactions that holder gets signed.
func (c *Contract) presigned(holder Side) []Path {
	if holder == c.Lock.Payer {
		return contractKinds[c.Kind].signedForPayer
	}
	return contractKinds[c.Kind].signedForPayee
}

// lockTime is the least locktime of a spend by path.
func (c *Contract) lockTime(path Path) uint32 {
	if path == PathTimeout {
		return uint32(c.Expiry)
	}
	return 0
}

func (k *commitmentKeys) contractLock(c *Contract, hashes *shortHashes, holder Side) lockedScript {
	template := contractKinds[c.Kind].heldByPayee
	if holder == c.Lock.Payer {
		template = contractKinds[c.Kind].heldByPayer
	}
	return template.p2wsh(&scriptArgs{
		local: &k.local.public, remote: &k.remote.public, remoteRefund: &k.remoteRefund.public,
		revocationHash: &k.revocationHash, hashes: hashes, blocks: uint32(c.Expiry),
	})
}

// remoteFor is the key with which the side that does not hold the commitment
// signs a branch.
func (k *commitmentKeys) remoteFor(path Path) *signingKey {
	if path == PathRefund {
		return &k.remoteRefund
	}
	return &k.remote
}
