package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/textfile"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func (f flags) psi() *option[uint64] {
	return f.amount("psi-msat", "the mask ψ that hides the sender, which may be 0 (default: random)")
}

// routeOptions declares the flags that narrow a route. The function that it
// returns needs the invoice or the amount, for a limit in percent.
func routeOptions(f flags) func(s *session, invoice string, msat uint64) (*pb.RouteOptions, error) {
	psi := f.psi()
	feeLimit := f.amount("fee_limit", "the most to pay in routing fees and, under htlc-gp-rent, the attempt fees of all tries (default: 5%, or 1000 sat if that is more)")
	percent := f.number("fee_limit_percent", "the same, in percent of the amount")
	depositLimit := f.amount("deposit_limit", "the largest deposit to ask of any hop")
	blocks := f.number("cltv_limit", "the most blocks that this node's money may be locked for")
	outgoing := repeatable(f.chanID("outgoing_chan_id", "the channel to leave by; repeat it to allow several"))
	lastHop := f.nodeName("last_hop", "the `key` of the node before the payee")
	hops := f.hops()
	return func(s *session, invoice string, msat uint64) (o *pb.RouteOptions, err error) {
		o = &pb.RouteOptions{PsiMsat: psi.pointer(), FeeLimitMsat: feeLimit.pointer(), DepositLimitMsat: depositLimit.pointer(), CltvLimit: blocks.value}
		if ids := *outgoing; len(ids) != 0 {
			o.OutgoingChanId, o.OutgoingChanIds = ids[0], ids[1:]
		}
		if err := s.needRecentNode("--cltv_limit or a second --outgoing_chan_id", o.CltvLimit != 0 || len(o.OutgoingChanIds) != 0); err != nil {
			return nil, err
		}
		if o.LastHopPubkey, err = s.target.key(*lastHop); err != nil {
			return nil, err
		}
		if o.Path, err = hops(s); err != nil || !percent.given {
			return o, err
		}
		if feeLimit.given {
			return nil, errExclusive("fee_limit", "fee_limit_percent")
		}
		if msat == 0 {
			decoded, err := s.node.DecodePayReq(s.ctx, &pb.DecodePayReqRequest{PaymentRequest: invoice})
			if err != nil {
				return nil, err
			}
			msat = decoded.NumMsat
		}
		o.FeeLimitMsat = new(uint64(penalty.MSat(msat).Times(uint64(percent.value)) / 100))
		return o, nil
	}
}

func (f flags) hops() func(s *session) ([]string, error) {
	names := f.StringSlice("hops", nil, "an explicit path: the `keys` of the nodes after this one, with commas between")
	return func(s *session) (keys []string, err error) {
		keys = make([]string, len(*names))
		for i, name := range *names {
			if keys[i], err = s.target.key(name); err != nil {
				return nil, err
			}
		}
		return keys, nil
	}
}

var queryRoutes = command{
	name:  "queryroutes",
	short: "Find a route and its deposits, without locking anything",
	long: `It takes an invoice, or a node and an amount. For each hop it shows the deposit, and what
the node would gain if the payee griefed.

Under htlc-gp-rent it also shows each hop's lease. The node gets the attempt fee, and passes the next
one on. After the grace it pays rent on the total weight, up to the stake.`,
	examples:   []string{"queryroutes lnbcrt1m1... --psi-msat 0", "--node alice queryroutes bob 100k"},
	positional: []string{"dest", "amt"},
	define: func(f flags) action {
		dest := f.nodeName("dest", "the payee's public `key`, or an invoice")
		invoice := f.invoice()
		value := f.optionalAmount("", "what the payee gets, unless an invoice says")
		final := f.number("final_cltv_delta", "the last contract's locktime, without an invoice")
		options := routeOptions(f)
		useMemory := f.Bool("use_mc", true, "heed what querymc lists, as a payment does")
		pairs := f.StringSlice("ignore_pair", nil, "leave out the channels `FROM:TO`, in that direction; may be repeated")
		hints := declare(f, "route_hints", "json", "private channels, as the list that decodepayreq --json prints", parseHints)
		return func(s *session) (err error) {
			request := &pb.QueryRoutesRequest{PaymentRequest: invoice.value, FinalCltvDelta: final.value, IgnoreMissionControl: !*useMemory, RouteHints: hints.value}
			if request.IgnoredPairs, err = s.nodePairs(*pairs); err != nil {
				return err
			}
			if err := s.needRecentNode("--use_mc=false, --ignore_pair or --route_hints", !*useMemory || len(*pairs) != 0 || hints.given); err != nil {
				return err
			}
			if request.AmountMsat, err = value(); err != nil {
				return err
			}
			if err := s.setDestination(request, *dest); err != nil {
				return err
			}
			if request.Options, err = options(s, request.PaymentRequest, request.AmountMsat); err != nil {
				return err
			}
			result, err := s.node.QueryRoutes(s.ctx, request)
			if result.GetNote() != "" {
				s.note(result.Note)
			}
			return s.show(result.GetRoute(), err, func() { s.printRoute(result.Route) })
		}
	},
}

func (s *session) nodePairs(texts []string) (pairs []*pb.NodePair, err error) {
	for _, text := range texts {
		from, to, _ := strings.Cut(text, ":")
		if from == "" || to == "" {
			return nil, fmt.Errorf("--ignore_pair: %q is not two nodes with a colon between", text)
		}
		from, fromErr := s.target.key(from)
		to, toErr := s.target.key(to)
		if err := cmp.Or(fromErr, toErr); err != nil {
			return nil, err
		}
		pairs = append(pairs, &pb.NodePair{From: from, To: to})
	}
	return pairs, nil
}

func parseHints(text string) ([]*pb.RouteHint, error) {
	var holder pb.DecodePayReqResponse
	if !json.Valid([]byte(text)) || protojson.Unmarshal([]byte(`{"route_hints":`+text+`}`), &holder) != nil {
		return nil, fmt.Errorf(`%.20q is not a list such as [{"hop_hints":[{"node_id":"02…","chan_id":1,"cltv_expiry_delta":40}]}]`, text)
	}
	return holder.RouteHints, nil
}

// setDestination tells a node from an invoice.
func (s *session) setDestination(request *pb.QueryRoutesRequest, dest string) (err error) {
	switch {
	case dest != "" && request.PaymentRequest != "":
		return errExclusive("dest", "pay_req")
	case dest == "" && request.PaymentRequest == "":
		return errors.New("give an invoice, or a node and an amount")
	case dest == "":
		return nil
	}
	if dest, err = s.invoiceText(dest); err != nil {
		return err
	}
	lower := strings.ToLower(strings.TrimSpace(dest))
	request.PubKey, err = s.target.key(dest)
	if err != nil && (request.AmountMsat == 0 || strings.HasPrefix(lower, "ln") || strings.HasPrefix(lower, "lightning:")) {
		request.PaymentRequest, err = dest, nil
	}
	return err
}

func (s *session) printRoute(r *pb.Route) {
	s.say("%s with %s in fees, from height %d, ψ = %s. Amounts in sat:", sats(r.TotalAmountMsat-r.TotalFeesMsat), sats(r.TotalFeesMsat), r.Height, sats(r.PsiMsat))
	t := newTable("NODE", "CHANNEL", ">RECEIVES", ">FEE", ">EXPIRY", ">DEPOSIT", ">IF THE PAYEE GRIEFS")
	t.add("this node", "", "", "", "", "", amount.SignedSats(r.SenderGainIfGriefedMsat))
	for _, h := range r.Hops {
		t.add(nodeLabel(h.PubKey, h.Alias), shortID(h.ChanId), amount.Sats(h.AmountMsat), amount.Sats(h.FeeMsat),
			h.Expiry, amount.Sats(h.DepositMsat), amount.SignedSats(h.GainIfGriefedMsat))
	}
	s.table(t, "")
	if leased(r) {
		s.printLeaseTerms(r)
		s.say("")
		s.say("Trying it costs %s more, even if it fails. The gains leave out rent and burned stakes.", sats(r.AttemptFeeMsat))
	} else if r.AttemptFeeMsat != 0 {
		s.say("")
		s.say("Trying it costs %s more in upfront fees, even if it fails.", sats(r.AttemptFeeMsat))
	}
}

var sendToRoute = command{
	name:  "sendtoroute",
	short: "Pay an invoice over a given route",
	long: `Give the nodes with --hops, or with --routes what queryroutes --json printed. The route keeps
its nodes, channels and ψ. Its amounts and expiries are worked out afresh, but neither the payee
nor the forwarders get more than it states.`,
	examples:   []string{"--node alice sendtoroute lnbcrt1m1... --hops dave,charlie,bob", "sendtoroute lnbcrt1m1... --routes - < route.json"},
	positional: []string{"pay_req", "routes"},
	required:   []string{"pay_req"},
	define: func(f flags) action {
		invoice := f.invoice()
		given := &option[*pb.SendToRouteRequest]{kind: "json", parse: f.session.parseRoute}
		f.VarP(given, "routes", "r", "a route as JSON, or - to read it from standard input")
		hops := f.hops()
		value := f.optionalAmount("", "what to pay, if the invoice does not say")
		psi := f.psi()
		feeLimit := f.amount("fee_limit", "the most to pay in routing and attempt fees (default: what the route states, or as for payinvoice)")
		view := f.paymentView()
		return func(s *session) error {
			request := &pb.SendToRouteRequest{PaymentRequest: invoice.value, Route: &pb.Route{}}
			if given.given {
				request = given.value
				request.PaymentRequest = invoice.value
			}
			if psi.given {
				request.PsiMsat = psi.pointer()
			}
			request.FeeLimitMsat = feeLimit.pointer()
			if err := s.needRecentNode("--fee_limit", feeLimit.given); err != nil {
				return err
			}
			keys, err := hops(s)
			if err != nil {
				return err
			} else if given.given == (len(keys) > 0) {
				return errors.New("give the route with either --hops or --routes")
			}
			for _, key := range keys {
				request.Route.Hops = append(request.Route.Hops, &pb.Hop{PubKey: key})
			}
			if request.AmountMsat, err = value(); err != nil {
				return err
			}
			stream, err := s.node.SendToRoute(s.ctx, request)
			if err != nil {
				return err
			}
			return view.follow(s, snapshots(stream))
		}
	},
}

// parseRoute gives a request with the route, and with its ψ if it states one.
func (s *session) parseRoute(text string) (*pb.SendToRouteRequest, error) {
	text, err := s.orStdin(text)
	if err != nil {
		return nil, err
	}
	data, err := textfile.Decode([]byte(text))
	if err != nil {
		return nil, err
	}
	request := &pb.SendToRouteRequest{Route: &pb.Route{}}
	var keys map[string]json.RawMessage
	if json.Unmarshal(data, &keys) != nil || protojson.Unmarshal(data, request.Route) != nil {
		return nil, fmt.Errorf("%.20q is not a route as queryroutes --json prints it", data)
	}
	if _, stated := keys["psi_msat"]; stated {
		request.PsiMsat = &request.Route.PsiMsat
	}
	return request, nil
}
