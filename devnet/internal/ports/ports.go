// Package ports gives each network loopback ports that no other takes, not even
// while the process that listens on one is down.
//
// Ports are leased in blocks. The lease is a UDP socket bound to the block's
// first port. The network's processes inherit it, so it lasts as long as
// any of them does. The blocks lie outside the range from which the kernel
// picks the ports of outgoing connections.
package ports

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
)

const (
	blockSize  = 64
	firstBlock = 11_000 / blockSize
	endBlock   = 32_768 / blockSize // where Linux's ephemeral range begins by default
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// Lease holds blocks of ports. The zero Lease holds none.
type Lease struct {
	guards map[uint16]*os.File
	spare  []uint16
	// avoided are blocks that Next leaves to others.
	avoided []uint16
}

// Keep leases the block of an address from an earlier run. It reports false if
// a running network has the block.
func (l *Lease) Keep(address string) bool {
	at, err := netip.ParseAddrPort(address)
	return err == nil && l.take(at.Port()/blockSize)
}

// Avoid keeps Next out of the block of an address that is another network's.
func (l *Lease) Avoid(address string) {
	if at, err := netip.ParseAddrPort(address); err == nil {
		l.avoided = append(l.avoided, at.Port()/blockSize)
	}
}

// Next gives a free address from a block that Keep has not seen.
func (l *Lease) Next() (string, error) {
	for {
		if len(l.spare) == 0 && !l.grow() {
			return "", errors.New("no free port on 127.0.0.1: stop some networks with `gpnet down`")
		}
		address := netip.AddrPortFrom(loopback, l.spare[0]).String()
		if l.spare = l.spare[1:]; Free(address) {
			return address, nil
		}
	}
}

// grow takes a block at random, so that a stopped network most likely finds
// its own still free.
func (l *Lease) grow() bool {
	end := endBlock
	var ephemeral int
	if text, err := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range"); err == nil {
		if _, err := fmt.Sscan(string(text), &ephemeral); err == nil && ephemeral/blockSize > firstBlock+blockSize {
			end = min(end, ephemeral/blockSize)
		}
	}
	for _, i := range rand.Perm(end - firstBlock) {
		if block := uint16(firstBlock + i); l.guards[block] == nil && !slices.Contains(l.avoided, block) && l.take(block) {
			for offset := range uint16(blockSize) {
				l.spare = append(l.spare, block*blockSize+offset)
			}
			return true
		}
	}
	return false
}

func (l *Lease) take(block uint16) bool {
	if l.guards[block] != nil {
		return true
	}
	socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, block*blockSize)))
	if err != nil {
		return false
	}
	defer socket.Close()
	guard, err := socket.File()
	if err != nil {
		return false
	}
	if l.guards == nil {
		l.guards = map[uint16]*os.File{}
	}
	l.guards[block] = guard
	return true
}

// Files are what a child inherits to share the lease.
func (l *Lease) Files() []*os.File { return slices.Collect(maps.Values(l.guards)) }

// Close gives up this process's share of the lease.
func (l *Lease) Close() {
	for _, guard := range l.guards {
		guard.Close()
	}
	*l = Lease{}
}

// Free reports whether a program could listen on address.
func Free(address string) bool {
	listener, err := net.Listen("tcp", address)
	return err == nil && listener.Close() == nil
}
