package itest

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// The tests in user_*_test.go see a node as its owner does: through the built
// gpcli, and through its JSON rather than the API's Go types.

// startFrom brings up a network that is written as a topology file.
func startFrom(t testing.TB, file string) *harness {
	t.Helper()
	network, err := topology.Parse("test", []byte(file))
	require.NoError(t, err)
	h := start(t, network)
	h.awaitAliases()
	return h
}

// awaitAliases waits for the announcements that name nodes, which may come after
// their channels can be routed over.
func (h *harness) awaitAliases() {
	h.t.Helper()
	for _, node := range h.Nodes() {
		h.wait(node.Name+" to know every alias", func(ctx context.Context) error {
			graph, err := node.DescribeGraph(ctx, &controlv1.DescribeGraphRequest{})
			named := map[string]bool{}
			for _, n := range graph.GetNodes() {
				named[n.GetPubKey()] = n.GetAlias() != ""
			}
			for _, edge := range graph.GetEdges() {
				if !named[edge.GetNode1Pub()] || !named[edge.GetNode2Pub()] {
					return fmt.Errorf("an end of %s has none", edge.GetChanPoint())
				}
			}
			return err
		})
	}
}

// awaitRest waits until every contract has ended and is booked.
func (h *harness) awaitRest() {
	h.t.Helper()
	h.balances()
	h.must(h.Settle(h.ctx))
}

// chapter is a subtest on a shared network. Chapters run in order and may build
// on each other, so the first that fails ends the test.
func (h *harness) chapter(name string, f func(h *harness)) {
	h.t.Helper()
	if !h.t.(*testing.T).Run(name, func(t *testing.T) {
		inner := *h
		inner.t = t
		f(&inner)
	}) {
		h.t.FailNow()
	}
}

// owner runs gpcli against one node.
type owner struct {
	h    *harness
	name string
}

func (h *harness) as(name string) owner { return owner{h, name} }

func (o owner) key() string { return o.h.Node(o.name).PubKey() }

func (o owner) args(args []string) []string { return append([]string{"--node", o.name}, args...) }

// text gives what a command prints for people.
func (o owner) text(args ...string) string {
	o.h.t.Helper()
	return o.h.run("gpcli", o.args(args)...)
}

// json gives what a command prints with --json.
func (o owner) json(args ...string) reply {
	o.h.t.Helper()
	return o.h.reply(o.text(slices.Concat(args, []string{"--json"})...))
}

// refused gives the one line of a command that must fail.
func (o owner) refused(args ...string) string {
	o.h.t.Helper()
	return o.h.refused("gpcli", o.args(args)...)
}

// unpaid gives the JSON of a payment that must not succeed.
func (o owner) unpaid(args ...string) reply {
	o.h.t.Helper()
	stdout, stderr, err := output(o.h.command("gpcli", append(o.args(args), "--json")...))
	require.Error(o.h.t, err, stdout)
	require.Equal(o.h.t, 1, strings.Count(stderr, "\n"), stderr)
	return o.h.reply(stdout)
}

func (o owner) invoice(amount string, flags ...string) string {
	o.h.t.Helper()
	return o.json(append([]string{"addinvoice", "--amt", amount}, flags...)...).str("payment_request")
}

// pay pays an invoice, and waits until every node has let go of it.
func (o owner) pay(invoice string, flags ...string) reply {
	o.h.t.Helper()
	payment := o.json(append([]string{"payinvoice", invoice}, flags...)...)
	require.Equal(o.h.t, "succeeded", payment.str("status"))
	o.h.awaitRest()
	return payment
}

// until repeats a command until the value at path is want.
func (o owner) until(path, want string, args ...string) (last reply) {
	o.h.t.Helper()
	o.h.wait(fmt.Sprintf("%s of %s's %s to be %s", path, o.name, args[0], want), func(context.Context) error {
		if last = o.json(args...); last.str(path) != want {
			return fmt.Errorf("it is %s", last.str(path))
		}
		return nil
	})
	return last
}

// heldInvoice is a hold invoice whose payment has arrived.
type heldInvoice struct{ request, hash, preimage string }

// holdFor has the node hold a payment of 100,000 sat with ψ = 0.
func (o owner) holdFor(sender owner, flags ...string) heldInvoice {
	o.h.t.Helper()
	preimage := make([]byte, 32)
	rand.Read(preimage)
	held := heldInvoice{preimage: hex.EncodeToString(preimage), hash: fmt.Sprintf("%x", sha256.Sum256(preimage))}
	held.request = o.json(append([]string{"addholdinvoice", held.hash, "100k"}, flags...)...).str("payment_request")
	require.Equal(o.h.t, "in_flight", sender.json("payinvoice", held.request, "--psi-msat", "0", "--async").str("status"))
	o.until("state", "accepted", "lookupinvoice", held.hash)
	sender.until("phase", "paid", "trackpayment", held.hash, "--async")
	return held
}

// restartWith starts a node again with other flags.
func (o owner) restartWith(options topology.Options) {
	o.h.t.Helper()
	o.h.must(o.h.Stop(o.h.ctx, o.name))
	o.h.Topology.Node(o.name).Options = options
	o.h.must(o.h.Start(o.h.ctx, o.name))
	o.h.must(o.h.WaitRoutable(o.h.ctx))
}

// status is the node's row of `gpnet status`.
func (o owner) status() devnet.NodeStatus {
	o.h.t.Helper()
	status, err := o.h.Status(o.h.ctx)
	o.h.must(err)
	return status.Nodes[slices.IndexFunc(status.Nodes, func(n devnet.NodeStatus) bool { return n.Name == o.name })]
}

// reply is a JSON value. A path has keys and list positions with dots between,
// and one that leads nowhere fails the test.
type reply struct {
	t     testing.TB
	value any
}

func (h *harness) reply(text string) reply {
	h.t.Helper()
	r, decoder := reply{t: h.t}, json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	require.NoError(h.t, decoder.Decode(&r.value), text)
	require.False(h.t, decoder.More(), "more than one value: %s", text)
	return r
}

// at follows a path. The key # gives a list's length.
func (r reply) at(path string) reply {
	r.t.Helper()
	for key := range strings.SplitSeq(path, ".") {
		switch v := r.value.(type) {
		case map[string]any:
			require.Contains(r.t, v, key)
			r.value = v[key]
		case []any:
			if key == "#" {
				return reply{r.t, len(v)}
			}
			i, err := strconv.Atoi(key)
			require.NoError(r.t, err)
			require.Greater(r.t, len(v), i, path)
			r.value = v[i]
		default:
			require.Failf(r.t, "no such path", "%s stops at %v", path, v)
		}
	}
	return r
}

func (r reply) str(path string) string {
	r.t.Helper()
	return fmt.Sprint(r.at(path).value)
}

func (r reply) num(path string) int64 {
	r.t.Helper()
	n, err := strconv.ParseInt(r.str(path), 10, 64)
	require.NoError(r.t, err, path)
	return n
}

func (r reply) list(path string) (items []reply) {
	r.t.Helper()
	for i := range r.num(path + ".#") {
		items = append(items, r.at(fmt.Sprint(path, ".", i)))
	}
	return items
}

// row gives the values at some paths, with spaces between.
func (r reply) row(paths ...string) string {
	r.t.Helper()
	cells := make([]string, len(paths))
	for i, path := range paths {
		cells[i] = r.str(path)
	}
	return strings.Join(cells, " ")
}

// rows is row for each item of a list.
func (r reply) rows(list string, paths ...string) (rows []string) {
	r.t.Helper()
	for _, item := range r.list(list) {
		rows = append(rows, item.row(paths...))
	}
	return rows
}

// via names the nodes of a payment's route.
func (r reply) via() string {
	r.t.Helper()
	return strings.Join(r.rows("route.hops", "alias"), ",")
}
