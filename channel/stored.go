package channel

import (
	"encoding/binary"
	"math/bits"
)

// Locks and signatures are most of what a round stores, and reflection copies
// their arrays a byte at a time. These give the very bytes that their tags do.

// CBOR's major types.
const (
	cborUint  = 0 << 5
	cborBytes = 2 << 5
	cborArray = 4 << 5
	cborMap   = 5 << 5
	cborTrue  = 7<<5 | 21
)

func appendHead(b []byte, major byte, n uint64) []byte {
	if n < 24 {
		return append(b, major|byte(n))
	}
	power := bits.Len(uint(bits.Len64(n)-1) / 8) // n takes 2^power bytes
	var whole [8]byte
	binary.BigEndian.PutUint64(whole[:], n)
	return append(append(b, major|byte(24+power)), whole[8-1<<power:]...)
}

func appendBytes(b, data []byte) []byte {
	return append(appendHead(b, cborBytes, uint64(len(data))), data...)
}

// mapWriter counts a map's fields in its head, and so holds at most 23.
type mapWriter int

func openMap(b []byte) ([]byte, mapWriter) { return append(b, cborMap), mapWriter(len(b)) }

func (m mapWriter) key(b []byte, key byte) []byte {
	b[m]++
	return append(b, cborUint|key)
}

func (m mapWriter) number(b []byte, key byte, n uint64) []byte {
	return appendHead(m.key(b, key), cborUint, n)
}

func (m mapWriter) numberIfAny(b []byte, key byte, n uint64) []byte {
	if n == 0 {
		return b
	}
	return m.number(b, key, n)
}

func (m mapWriter) hashIfAny(b []byte, key byte, hash [32]byte) []byte {
	if hash == [32]byte{} {
		return b
	}
	return appendBytes(m.key(b, key), hash[:])
}

// MarshalCBOR implements cbor.Marshaler.
func (l *Lock) MarshalCBOR() ([]byte, error) {
	b, lock := openMap(make([]byte, 0, 160))
	b, id := openMap(lock.key(b, 1))
	b = id.number(id.numberIfAny(b, 1, uint64(l.ID.Payer)), 2, l.ID.N)
	b = lock.number(b, 2, uint64(l.Amount))
	b = lock.numberIfAny(b, 3, uint64(l.Deposit))
	b = lock.number(b, 4, uint64(l.Expiry))
	b, hashes := openMap(lock.key(b, 5))
	b = appendBytes(hashes.key(b, 1), l.Hashes.Payment[:])
	b = hashes.hashIfAny(b, 2, l.Hashes.Cancel)
	b = hashes.hashIfAny(b, 3, l.Hashes.Refund)
	if l.Paid {
		b = append(lock.key(b, 6), cborTrue)
	}
	return lock.numberIfAny(b, 7, l.Since), nil
}

// MarshalCBOR implements cbor.Marshaler.
func (s *Signatures) MarshalCBOR() ([]byte, error) {
	b, fields := openMap(make([]byte, 0, 8+(1+len(s.SecondStage))*(2+len(Sig{}))))
	b = appendBytes(fields.key(b, 1), s.Commitment[:])
	if len(s.SecondStage) != 0 {
		b = appendHead(fields.key(b, 2), cborArray, uint64(len(s.SecondStage)))
	}
	for i := range s.SecondStage {
		b = appendBytes(b, s.SecondStage[i][:])
	}
	return b, nil
}
