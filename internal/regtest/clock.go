package regtest

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/btcrpc"
)

// A block's time must exceed the median of the last eleven, so it rises by a
// second every six blocks, and it may be at most two hours ahead of the clock.
const (
	medianSpan      = 11
	blocksPerSecond = 6
	maxAhead        = blockchain.MaxTimeOffsetSeconds

	// backdate makes room for 300,000 blocks in a row, and not just 43,000. It is
	// well short of a day, since btcd neglects its mempool while its tip is that old.
	backdate = 12 * 60 * 60
	// clockPatience is how many seconds mining will wait for the clock.
	clockPatience = 5
)

// blockTimes are those of a chain's last blocks, in Unix seconds, oldest first.
type blockTimes []int64

func timesUpTo(ctx context.Context, conn *btcrpc.Conn, hash chainhash.Hash) (times blockTimes, _ error) {
	for len(times) < medianSpan && hash != (chainhash.Hash{}) {
		header, err := conn.Header(ctx, hash)
		if err != nil {
			return nil, err
		}
		times, hash = append(times, header.Timestamp.Unix()), header.PrevBlock
	}
	slices.Reverse(times)
	return times, nil
}

func (t blockTimes) median() int64 {
	sorted := slices.Clone(t)
	slices.Sort(sorted)
	return sorted[len(t)/2]
}

// next is the time to give the next block.
func (t blockTimes) next(now int64) int64 { return max(t.median()+1, now-backdate) }

// after is t once a block has been added.
func (t blockTimes) after(at int64) blockTimes {
	return append(slices.Clone(t[max(len(t)+1-medianSpan, 0):]), at)
}

// checkRoom objects if mining that many blocks would have to wait long for the clock.
func (t blockTimes) checkRoom(blocks int, now int64) error {
	var fit int
	var early int64
	for range blocks {
		at := t.next(now)
		if t, early = t.after(at), at-now-maxAhead; early <= 0 {
			fit++
		}
	}
	if early <= clockPatience {
		return nil
	}
	return fmt.Errorf("only %s blocks can be mined now, not %s: block times rise by a second every %d blocks, "+
		"and btcd takes none that is over two hours ahead of the clock. Mine at most %[1]s, or wait %[4]v",
		amount.Group(int64(fit)), amount.Group(int64(blocks)), blocksPerSecond, time.Duration(early)*time.Second)
}

// await gives the next block's time, once btcd would take it.
func (t blockTimes) await(ctx context.Context) (int64, error) {
	for {
		now := time.Now().Unix()
		if at := t.next(now); at <= now+maxAhead {
			return at, nil
		}
		if err := t.checkRoom(1, now); err != nil {
			return 0, err
		}
		if err := pause(ctx); err != nil {
			return 0, err
		}
	}
}
