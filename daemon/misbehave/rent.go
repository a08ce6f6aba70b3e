package misbehave

import "github.com/htlc-gp/gpd/penalty"

// fair is an honest link.Haggler, for the modes below to change.
type fair struct{ honest }

func (fair) Answer() bool                           { return true }
func (fair) Bill(due penalty.MSat) penalty.MSat     { return due }
func (fair) Claim(due, _ penalty.MSat) penalty.MSat { return due }
func (fair) Allow(left penalty.MSat) penalty.MSat   { return left }

// noAnswer signs for leases, and then neither deposits nor rejects.
type noAnswer struct{ fair }

func (noAnswer) Answer() bool { return false }

// noRent bills nothing however long it held, and never gives way.
type noRent struct{ fair }

func (noRent) Bill(penalty.MSat) penalty.MSat  { return 0 }
func (noRent) Allow(penalty.MSat) penalty.MSat { return 0 }

// overcharge claims the whole stake of every lease, and never gives way.
type overcharge struct{ fair }

func (overcharge) Claim(_, stake penalty.MSat) penalty.MSat { return stake }
func (overcharge) Allow(penalty.MSat) penalty.MSat          { return 0 }
