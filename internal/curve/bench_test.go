package curve

import (
	"crypto/sha256"
	"testing"
)

func BenchmarkCurve(b *testing.B) {
	digest := sha256.Sum256(nil)
	k := ScalarOf(sha256.Sum256(digest[:]))
	p, sig := Parse(PublicKey(&k)), Sign(&k, digest)
	key := p.Bytes()
	for _, op := range []struct {
		name string
		run  func()
	}{
		{"Sign", func() { Sign(&k, digest) }},
		{"Verify", func() { p.Verify(digest, sig) }},
		{"SharedSecret", func() { SharedSecret(&k, p) }},
		{"PublicKey", func() { PublicKey(&k) }},
		{"Mul", func() { p.Mul(&k) }},
		{"Add", func() { p.Add(p) }},
		{"Parse", func() { Parse(key) }},
	} {
		b.Run(op.name, func(b *testing.B) {
			for b.Loop() {
				op.run()
			}
		})
	}
}
