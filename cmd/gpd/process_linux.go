package main

// Two costs come with cgo, and both must be met before the runtime starts a thread.
//
// Go's monitor thread wakes every 20 µs for as long as it finds calls into C, which
// under load is a tenth of the node's CPU. It inherits leave to sleep 1 ms longer.
//
// Pebble's cache comes from malloc, which would keep freed blocks for each thread apart.

/*
#include <malloc.h>
#include <sys/prctl.h>

__attribute__((constructor)) static void before_go(void) {
	prctl(PR_SET_TIMERSLACK, 1000000UL, 0UL, 0UL, 0UL);
#ifdef M_ARENA_MAX
	mallopt(M_ARENA_MAX, 1);
#endif
}
*/
import "C"
