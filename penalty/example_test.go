package penalty_test

import (
	"fmt"

	"github.com/htlc-gp/gpd/penalty"
)

// The paper's example: 1 msat held for three days earns 4.32, rounded up.
func ExampleGamma_Compensation() {
	fmt.Println(penalty.DefaultGamma.Compensation(1, 3*144))
	// Output: 5
}

// Alice pays Bob 100,000 sat through Dave and Charlie, and Bob griefs.
func ExampleGamma_Deposits() {
	legs := []penalty.Leg{{Amount: 100_002_200, Blocks: 120}, {Amount: 100_001_100, Blocks: 80}, {Amount: 100_000_000, Blocks: 40}}
	deposits, err := penalty.DefaultGamma.Deposits(legs, 0)
	fmt.Println(deposits, err)
	fmt.Println(penalty.Outcome(deposits, 3))
	// Output:
	// [120002640 200003520 240003520] <nil>
	// [120002640 80000880 40000000 -240003520]
}
