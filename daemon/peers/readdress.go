package peers

import (
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/store"
)

// Readdress changes where a stopped node will redial its peers. change is given
// each stored address, and returns the one to keep, or "" to forget it.
func Readdress(backend store.Backend, change func(peer channel.NodeID, address string) string) error {
	m := &Manager{cfg: Config{Store: backend}, peers: map[channel.NodeID]*peer{}}
	if err := m.load(); err != nil {
		return err
	}
	for id, p := range m.peers {
		for _, address := range []*string{&p.dialled, &p.advertised} {
			if *address != "" {
				*address = change(id, *address)
			}
		}
		p.kept = true // or save would drop the advertised address
		if err := m.save(p); err != nil {
			return err
		}
	}
	return nil
}
