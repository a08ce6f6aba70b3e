package ui

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"time"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/safetext"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	maxBody   = 4096
	maxBlocks = int(penalty.MaxExpiry)

	// callTimeout bounds an action that does not mine.
	callTimeout = 15 * time.Second
	// A payment that has not ended after heldAfter is reported as in flight.
	heldAfter = 2 * time.Second
)

// inputError is a mistake in a request, as opposed to a failure of the network.
type inputError struct{ error }

func badInput(format string, args ...any) error { return inputError{fmt.Errorf(format, args...)} }

var (
	errMining   = errors.New("blocks are being mined already")
	errNoExpiry = errors.New("no contract is waiting for its expiry")
)

// result answers every action.
type result struct {
	Error string `json:"error,omitempty"`
	// Actions is the count from which a state reflects this action.
	Actions uint64 `json:"actions,omitempty"`

	PaymentHash   string `json:"payment_hash,omitempty"`
	Status        string `json:"status,omitempty"`
	FailureReason string `json:"failure_reason,omitempty"`
}

// action makes a handler that takes only JSON, which a form on another site cannot send.
func action[Request any](s *server, run func(context.Context, *devnet.Network, Request) (result, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
			reply(w, http.StatusUnsupportedMediaType, result{Error: "the request must be application/json"})
			return
		}
		var request Request
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&request); err != nil {
			fail(w, badInput("cannot read the request: %w", err))
			return
		}
		network, err := devnet.Open(s.dir)
		if err != nil {
			fail(w, err)
			return
		}
		defer network.Close()
		done, err := run(r.Context(), network, request)
		if err != nil {
			fail(w, err)
			return
		}
		done.Actions = s.actions.Add(1)
		reply(w, http.StatusOK, done)
	}
}

func fail(w http.ResponseWriter, err error) {
	code := http.StatusBadGateway
	if _, ok := errors.AsType[inputError](err); ok {
		code = http.StatusBadRequest
	} else if errors.Is(err, errMining) || errors.Is(err, errNoExpiry) {
		code = http.StatusConflict
	}
	reply(w, code, result{Error: safetext.Line(err.Error())})
}

func reply(w http.ResponseWriter, code int, body result) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the page has gone
}

// answering finds a node, and says in plain words if it is down.
func answering(ctx context.Context, network *devnet.Network, name string) (*devnet.Node, error) {
	if network.Topology.Node(name) == nil {
		return nil, badInput("the network has no node %q", name)
	}
	node := network.Node(name)
	return node, node.Ping(ctx)
}

type payRequest struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Amount is as gpcli takes it: satoshis, or a number with a unit.
	Amount string `json:"amount"`
	// Masked draws a random ψ, which is otherwise 0.
	Masked bool `json:"masked"`
}

func (s *server) pay(ctx context.Context, network *devnet.Network, r payRequest) (result, error) {
	value, err := amount.Parse(r.Amount)
	if err != nil {
		return result{}, inputError{err}
	}
	if value == 0 {
		return result{}, badInput("the amount must be more than zero")
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	// Nodes lock nothing new while they cannot see the chain.
	if _, err := network.Height(ctx); err != nil {
		return result{}, err
	}
	payer, err := answering(ctx, network, r.From)
	if err != nil {
		return result{}, err
	}
	payee, err := answering(ctx, network, r.To)
	if err != nil {
		return result{}, err
	}
	options := devnet.Unmasked()
	if r.Masked {
		options = nil
	}
	hash, err := payer.Send(ctx, payee, value, options)
	if err != nil {
		return result{}, err
	}
	payment := outcome(ctx, payer, hash)
	return result{
		PaymentHash: hash, Status: devnet.StatusName(payment.GetStatus()), FailureReason: safetext.Line(payment.GetFailureReason()),
	}, nil
}

// outcome follows a payment until it ends or seems to be held.
func outcome(ctx context.Context, payer *devnet.Node, hash string) *controlv1.Payment {
	ctx, cancel := context.WithTimeout(ctx, heldAfter)
	defer cancel()
	payment := &controlv1.Payment{Status: controlv1.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT}
	updates, err := payer.TrackPayment(ctx, &controlv1.TrackPaymentRequest{PaymentHash: hash})
	for err == nil {
		var update *controlv1.TrackPaymentResponse
		if update, err = updates.Recv(); err == nil {
			payment = update.GetPayment()
		}
	}
	return payment
}

type misbehaveRequest struct {
	Node string `json:"node"`
	Mode string `json:"mode"`
}

func (s *server) misbehave(ctx context.Context, network *devnet.Network, r misbehaveRequest) (result, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	node, err := answering(ctx, network, r.Node)
	if err != nil {
		return result{}, err
	}
	return result{}, node.SetMisbehaviour(ctx, r.Mode)
}

// mineRequest gives either Blocks or Until.
type mineRequest struct {
	Blocks int `json:"blocks"`
	// Until is "expiry" for the next one of any contract, or "outcome" for the
	// end of the payment that Node sent with PaymentHash.
	Until       string `json:"until"`
	Node        string `json:"node"`
	PaymentHash string `json:"payment_hash"`
}

func (r mineRequest) check() error {
	switch {
	case r.Until == "" && (r.Blocks < 1 || r.Blocks > maxBlocks):
		return badInput("the number of blocks must be from 1 to %d", maxBlocks)
	case r.Until != "" && r.Blocks != 0:
		return badInput("give either blocks or until")
	case r.Until != "" && r.Until != "expiry" && r.Until != "outcome":
		return badInput("until must be expiry or outcome, not %q", r.Until)
	}
	return nil
}

func (s *server) mine(ctx context.Context, network *devnet.Network, r mineRequest) (result, error) {
	if err := r.check(); err != nil {
		return result{}, err
	}
	if !s.mining.TryLock() {
		return result{}, errMining
	}
	defer s.mining.Unlock()
	height, err := network.Height(ctx)
	if err != nil {
		return result{}, err
	}
	switch r.Until {
	case "expiry":
		return result{}, mineToExpiry(ctx, network, height)
	case "outcome":
		return result{}, mineToOutcome(ctx, network, r.Node, r.PaymentHash)
	}
	return result{}, network.Mine(ctx, r.Blocks)
}

func mineToExpiry(ctx context.Context, network *devnet.Network, height penalty.Height) error {
	observer, err := newObserver(network)
	if err != nil {
		return err
	}
	expiry := observer.observe(ctx).NextExpiry
	if expiry <= uint32(height) {
		return errNoExpiry
	}
	return network.Mine(ctx, int(expiry)-int(height))
}

func mineToOutcome(ctx context.Context, network *devnet.Network, name, hash string) error {
	payer, err := answering(ctx, network, name)
	if err != nil {
		return err
	}
	var lost error
	err = network.MineUntil(ctx, "the payment to end", maxBlocks, func(ctx context.Context) error {
		var payment *controlv1.Payment
		if payment, lost = payer.Payment(ctx, hash); payment.GetStatus() == controlv1.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT {
			return errors.New("it is still in flight")
		}
		return nil
	})
	return errors.Join(lost, err)
}
