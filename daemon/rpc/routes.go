package rpc

import (
	"cmp"
	"context"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func (s *service) parseOrder(ctx context.Context, invoice string, msat uint64, o *pb.RouteOptions) (order payments.Order, err error) {
	order = payments.Order{Invoice: invoice, Amount: penalty.MSat(msat)}
	if order.Request, err = invoices.Decode(invoice); err != nil {
		return order, err
	}
	if order.Options, err = parseOptions(o); err != nil {
		return order, err
	}
	return order, s.hintWayBack(ctx, order.Request)
}

// parseRouteOrder holds a payment to what the caller has seen of its route, which
// may be stale or for another invoice.
func (s *service) parseRouteOrder(ctx context.Context, r *pb.SendToRouteRequest) (payments.Order, error) {
	hops := r.Route.GetHops()
	if len(hops) == 0 {
		return payments.Order{}, invalid("the route has no hops")
	}
	options := &pb.RouteOptions{PsiMsat: r.PsiMsat, FeeLimitMsat: r.FeeLimitMsat}
	for _, hop := range hops {
		options.Path = append(options.Path, hop.GetPubKey())
	}
	quoted := (r.Route.TotalFeesMsat != 0 || r.Route.TotalAmountMsat != 0) && r.FeeLimitMsat == nil
	if quoted {
		options.FeeLimitMsat = &r.Route.TotalFeesMsat
	}
	order, err := s.parseOrder(ctx, r.PaymentRequest, r.AmountMsat, options)
	if err != nil {
		return order, err
	}
	order.Options.QuotedFee = quoted && s.issuer.Protocol.AttemptFees()
	for i, hop := range hops {
		order.Options.Path[i].Channel = channel.ShortID(hop.GetChanId())
	}
	delivered := penalty.MSat(hops[len(hops)-1].GetAmountMsat())
	if order.Request.Amount == 0 {
		order.Amount = cmp.Or(order.Amount, delivered)
	}
	if due := cmp.Or(order.Request.Amount, order.Amount); delivered != 0 && due > delivered {
		return order, invalid("the route delivers %s sat, and the payment is of %s sat: run queryroutes for this invoice, or give only the nodes, with --hops",
			amount.Sats(delivered), amount.Sats(due))
	}
	return order, nil
}

// hintWayBack lets a payment to this node itself end on any of its private
// channels, whatever the invoice names.
func (s *service) hintWayBack(ctx context.Context, r *invoices.Request) (err error) {
	if r.Payee == s.self {
		err = s.hint(ctx, r)
	}
	return err
}

func parseOptions(o *pb.RouteOptions) (options payments.Options, err error) {
	if o == nil {
		return options, nil
	}
	if len(o.Path) > penalty.MaxHops {
		return options, invalid("the path has %d hops, and the limit is %d", len(o.Path), penalty.MaxHops)
	} else if len(o.Path) != 0 && o.LastHopPubkey != "" {
		return options, invalid("give a path or a last hop, not both")
	}
	options = payments.Options{
		Psi: optionalMSat(o.PsiMsat), FeeLimit: optionalMSat(o.FeeLimitMsat), DepositLimit: optionalMSat(o.DepositLimitMsat),
		ExpiryLimit: penalty.Blocks(o.CltvLimit),
	}
	for _, id := range append([]uint64{o.OutgoingChanId}, o.OutgoingChanIds...) {
		if options.Outgoing == 0 {
			options.Outgoing = channel.ShortID(id)
		} else {
			options.OrOutgoing = append(options.OrOutgoing, channel.ShortID(id))
		}
	}
	for _, key := range o.Path {
		id, err := parseNode(key)
		if err != nil {
			return options, err
		}
		options.Path = append(options.Path, routing.Step{Node: id})
	}
	options.LastHop, err = parseOptionalNode(o.LastHopPubkey)
	return options, err
}

func (s *service) QueryRoutes(ctx context.Context, r *pb.QueryRoutesRequest) (*pb.QueryRoutesResponse, error) {
	order, err := s.parseQuery(ctx, r)
	if err != nil {
		return nil, err
	}
	if err := narrowQuery(&order, r); err != nil {
		return nil, err
	}
	var (
		route  *routing.Route
		note   string
		found  error
		synced bool
	)
	if err := s.look(ctx, func(n *node.Node) {
		synced = n.Synced()
		route, note, found = n.Payments.Preview(order)
	}); err != nil {
		return nil, err
	}
	if !synced {
		found = cmp.Or(s.requireBtcd(ctx), found)
	}
	if found != nil {
		return nil, found
	}
	return &pb.QueryRoutesResponse{Route: s.routeMessage(route), Note: note}, nil
}

// narrowQuery applies the options that only a query has.
func narrowQuery(order *payments.Order, r *pb.QueryRoutesRequest) error {
	if final := penalty.Blocks(r.FinalCltvDelta); final != 0 && final != order.Request.FinalExpiry {
		return invalid("the invoice asks for a final expiry of %d blocks, not %d: leave out --final_cltv_delta", order.Request.FinalExpiry, final)
	}
	if len(r.IgnoredPairs) != 0 && len(order.Options.Path) != 0 {
		return invalid("give a path or pairs to ignore, not both")
	}
	order.Options.IgnoreMemory = r.IgnoreMissionControl
	for _, pair := range r.IgnoredPairs {
		from, fromErr := parseNode(pair.GetFrom())
		to, toErr := parseNode(pair.GetTo())
		if err := cmp.Or(fromErr, toErr); err != nil {
			return err
		}
		order.Options.IgnorePairs = append(order.Options.IgnorePairs, [2]channel.NodeID{from, to})
	}
	return addHints(order.Request, r.RouteHints)
}

func (s *service) parseQuery(ctx context.Context, r *pb.QueryRoutesRequest) (payments.Order, error) {
	switch {
	case (r.PaymentRequest == "") == (r.PubKey == ""):
		return payments.Order{}, invalid("give an invoice, or a node and an amount")
	case r.PaymentRequest != "":
		return s.parseOrder(ctx, r.PaymentRequest, r.AmountMsat, r.Options)
	}
	payee, payeeErr := parseNode(r.PubKey)
	options, optionsErr := parseOptions(r.Options)
	request := &invoices.Request{Payee: payee, FinalExpiry: cmp.Or(penalty.Blocks(r.FinalCltvDelta), s.deps.Config.Payments.FinalExpiry)}
	order := payments.Order{Request: request, Amount: penalty.MSat(r.AmountMsat), Options: options}
	return order, cmp.Or(payeeErr, optionsErr, s.hintWayBack(ctx, request))
}

func (s *service) routeMessage(r *routing.Route) *pb.Route {
	gains := penalty.Outcome(r.Deposits(), len(r.Hops))
	m := &pb.Route{
		Height: uint32(r.Height), TotalAmountMsat: uint64(r.Total()), TotalFeesMsat: uint64(r.Fee()),
		PsiMsat: uint64(r.Psi), SenderGainIfGriefedMsat: gains[0], AttemptFeeMsat: uint64(r.Hops[0].Lease.Fee),
	}
	for i, hop := range r.Hops {
		next := r.Hops[min(i+1, len(r.Hops)-1)]
		m.Hops = append(m.Hops, &pb.Hop{
			PubKey: hop.Node.String(), Alias: s.alias(hop.Node), ChanId: uint64(hop.Channel),
			AmountMsat: uint64(hop.Amount), Expiry: uint32(hop.Expiry), DepositMsat: uint64(hop.Deposit),
			FeeMsat: uint64(hop.Amount - next.Amount), GainIfGriefedMsat: gains[i+1],
			WeightMsat: uint64(hop.Weight), StakeMsat: uint64(hop.Lease.Stake), AttemptFeeMsat: uint64(hop.Lease.Fee),
			TotalWeightMsat: uint64(hop.Lease.Total), GraceMs: uint32(hop.Lease.Grace.Milliseconds()),
		})
	}
	return m
}
