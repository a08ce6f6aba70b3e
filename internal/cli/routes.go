package cli

import (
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
	feeLimit := f.amount("fee_limit", "the most to pay in fees (default: 5%, or 1000 sat if that is more)")
	percent := f.number("fee_limit_percent", "the same, in percent of the amount")
	depositLimit := f.amount("deposit_limit", "the largest deposit to ask of any hop")
	outgoing := f.chanID("outgoing_chan_id", "the channel to leave by")
	lastHop := f.nodeName("last_hop", "the `key` of the node before the payee")
	hops := f.hops()
	return func(s *session, invoice string, msat uint64) (o *pb.RouteOptions, err error) {
		o = &pb.RouteOptions{PsiMsat: psi.pointer(), FeeLimitMsat: feeLimit.pointer(), DepositLimitMsat: depositLimit.pointer(), OutgoingChanId: outgoing.value}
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
the node would gain if the payee griefed.`,
	examples:   []string{"queryroutes lnbcrt1m1... --psi-msat 0", "--node alice queryroutes bob 100k"},
	positional: []string{"dest", "amt"},
	define: func(f flags) action {
		dest := f.nodeName("dest", "the payee's public `key`, or an invoice")
		invoice := f.invoice()
		value := f.paymentAmount("what the payee gets, unless an invoice says")
		final := f.number("final_cltv_delta", "the last contract's locktime, without an invoice")
		options := routeOptions(f)
		return func(s *session) (err error) {
			request := &pb.QueryRoutesRequest{PaymentRequest: invoice.value, FinalCltvDelta: final.value}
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
			return s.show(result.GetRoute(), err, func() { s.printRoute(result.Route) })
		}
	},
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
	if dest, err = s.orStdin(dest); err != nil {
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
}

var sendToRoute = command{
	name:  "sendtoroute",
	short: "Pay an invoice over a given route",
	long: `Give the nodes with --hops, or with --routes what queryroutes --json printed. The route keeps
its nodes, channels and ψ. Its amounts and expiries are worked out afresh.`,
	examples:   []string{"--node alice sendtoroute lnbcrt1m1... --hops dave,charlie,bob", "sendtoroute lnbcrt1m1... --routes - < route.json"},
	positional: []string{"pay_req", "routes"},
	required:   []string{"pay_req"},
	define: func(f flags) action {
		invoice := f.invoice()
		given := declare(f, "routes", "json", "a route as JSON, or - to read it from standard input", f.session.parseRoute)
		hops := f.hops()
		value := f.paymentAmount("what to pay, if the invoice does not say")
		psi := f.psi()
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
