package invoices

import (
	"crypto/rand"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
)

// The first release made this, with a final expiry of 18.
const releasedInvoice = "lnbcrt1m1p4j6zjysp5yq3xhukuhau2s0kt66z4v4gymwtwzg3tp5j8rp2xnt7af3e2w8fqpp5f9c9lam7rezn6vuzy9dz5myfspgnxv4w4xulctek5uuf2085l30qyp5uf9j5an5aga5fvh4tasqq5t8fg5775p3yxn4tydnjsn22md0qwnsdq9dakxg9p5zqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqsgqdjk9kuxxmtp5k52plsc6s8ujpragsskdl8kf24q2v878dfqhet3n5zk28qrduzls84dtytke7mtau2ux4fh2j6rzr4kws2t6gg3q9wcqnzrd65"

func TestReleasedInvoiceIsRead(t *testing.T) {
	r, err := Decode(releasedInvoice)
	require.NoError(t, err)
	require.Equal(t, "02bf75c32fa0ed8ad0da695a7e8faf6294c387f4a948b8e9b51642a6a37cadc01d", r.Payee.String())
	require.Equal(t, "e24b2a7674ea3b44b2f55f600051674a29ef503121a75591b39426a56daf03a7", r.Cancel.String())
	require.Equal(t, []Feature{8, 14, 256}, r.Features)
	require.EqualValues(t, 18, r.FinalExpiry)
}

func issue(t *testing.T, r Request) (*Invoice, *Request) {
	t.Helper()
	r.Created, r.FinalExpiry = time.Unix(1_800_000_000, 0), 40
	inv, err := Issuer{Key: key, Protocol: channel.HTLCGP, Rand: rand.Reader}.Issue(r, nil)
	require.NoError(t, err)
	decoded, err := Decode(inv.Text)
	require.NoError(t, err)
	return inv, decoded
}

func TestHostedChannelsBitIsWrittenOnlyOnRequest(t *testing.T) {
	_, r := issue(t, Request{})
	require.Equal(t, []Feature{8, 14, 400}, r.Features)
	_, r = issue(t, Request{Features: []Feature{256}})
	require.Equal(t, []Feature{8, 14, 256}, r.Features)
}

func TestMemoStaysWithThePayeeBesideAHash(t *testing.T) {
	inv, r := issue(t, Request{Description: "private", DescriptionHash: [32]byte{7}})
	require.Equal(t, "private", inv.Memo)
	require.Empty(t, r.Description)
	require.Equal(t, [32]byte{7}, r.DescriptionHash)

	_, err := Issuer{}.Issue(Request{Description: strings.Repeat("é", 320)}, nil)
	require.ErrorContains(t, err, "the memo has 640 bytes, and an invoice holds 639")
}
