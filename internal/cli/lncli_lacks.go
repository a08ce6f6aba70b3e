package cli

// lack is some of lncli's commands or flags that gpcli does not have, and why
// not or what to do instead. A real command or flag wins over its entry.
type lack struct {
	// names has spaces between.
	names, why string
}

const (
	noBlinding     = "gpd has no blinded paths"
	noSplitting    = "a payment takes one route, in one part"
	noCoinControl  = "the wallet picks its own coins"
	noAccounts     = "the wallet has one account"
	noLabels       = "the node keeps no labels"
	noAuthProof    = "the graph keeps no signatures to show"
	noTuning       = "the router's weights are fixed"
	fixedMacaroons = "a node has two fixed macaroons, admin.macaroon and readonly.macaroon: choose one with --macaroonpath"
	noProfiles     = "choose a node with --node or --datadir, or with GPCLI_NODE or GPCLI_DATADIR"
)

var lackedCommands = []lack{
	{"create createwatchonly unlock changepassword", "gpd makes its wallet at first start, and has no password"},
	{"getrecoveryinfo", "the wallet recovers from the seed by itself, and getinfo shows when it is synced"},
	{"estimatefee", "regtest has no fee market: getinfo shows the node's rate, and setfeerate changes it"},
	{"sendmany", "run sendcoins for each address"},
	{"listunspent", "walletbalance sums the coins"},
	{"listchaintxns", "ledger lists the transactions whose fee this node paid"},
	{"wallet", "see walletbalance and sendcoins; the node raises a sweep's fee by itself, starting from setfeerate"},
	{"chain neutrino", "ask btcd, whose address and credentials gpnet status shows"},
	{"batchopenchannel", "run openchannel for each channel: they can share a block"},
	{"abandonchannel", "it would give up the channel's coins: use closechannel --force"},
	{"updatechanstatus", "a channel is announced as enabled until it closes: limit it with updatechanpolicy --max_htlc_msat"},
	{"listaliases", "a channel has no id but its place in the chain, which listchannels shows"},
	{"exportchanbackup verifychanbackup restorechanbackup", "gpd has no static channel backups: a channel's keys are only in the data directory"},
	{"getnodemetrics", "run gpsim graph on the output of describegraph"},
	{"buildroute", "use queryroutes --hops"},
	{"estimateroutefee", "queryroutes shows the fees and the deposits"},
	{"importmc loadmc queryprob getmccfg setmccfg", noTuning + ", and it learns only from this node's payments"},
	{"deletepayments deletecanceledinvoice deletefwdhistory", "records are kept for good, so that the ledger adds up"},
	{"signmessage verifymessage", "the node key signs only invoices and the peer protocol"},
	{"sendcustom subscribecustom", "the peer protocol has no custom messages"},
	{"peers", "restart gpd with --alias or --externaladdr"},
	{"debuglevel", "restart gpd with --loglevel"},
	{"getdebuginfo encryptdebugpackage decryptdebugpackage", "see getinfo, and gpd's log on standard error or through gpnet logs"},
	{"bakemacaroon constrainmacaroon listmacaroonids listpermissions printmacaroon", fixedMacaroons},
	{"deletemacaroonid", "delete macaroon.key and restart gpd to revoke both macaroons"},
	{"profile", noProfiles},
	{"autopilot", "gpnet up --topology opens the channels of a whole network"},
	{"tower wtclient", "gpd has no watchtower: keep the node running"},
	{"importgraph", "gpnet up --topology runs a graph as a network"},
	{"fish-completion", "use gpcli completion fish"},
	{"generatemanpage", "see gpcli COMMAND --help"},
}

var lackedGlobalFlags = []lack{
	{"no_macaroons", "every call needs a macaroon, which --node or --datadir finds"},
	{"insecure", "every call needs TLS, and --node or --datadir finds the certificate"},
	{"macaroontimeout macaroonip macfromjar", fixedMacaroons},
	{"profile p", noProfiles},
	{"socksproxy", "gpcli dials the node directly"},
	{"metadata", "the node reads no metadata but the macaroon"},
}

var lackedInvoiceFlags = []lack{
	{"fallback_addr", "an invoice can be paid only through channels"},
	{"amp", noSplitting},
	{"blind min_real_blinded_hops num_blinded_hops max_blinded_paths blinded_path_omit_node blinded_path_incoming_channel_list", noBlinding},
}

var lackedRouteFlags = []lack{
	{"time_pref", noTuning},
	{"route_hints", "hints come from the invoice: make it with addinvoice --private"},
}

// lackedFlags is by command.
var lackedFlags = map[string][]lack{
	"newaddress":    {{"account", noAccounts}, {"unused", "every address that newaddress gives is unused"}},
	"walletbalance": {{"account", noAccounts}},
	"sendcoins":     {{"utxo coin_selection_strategy", noCoinControl}, {"label", noLabels}},
	"listpeers":     {{"list_errors", "a peer's errors are in gpd's log"}},
	"describegraph": {{"include_auth_proof", noAuthProof}},
	"getnodeinfo":   {{"include_auth_proof", noAuthProof}},
	"getchaninfo":   {{"include_auth_proof", noAuthProof}},
	"openchannel": {
		{"fundmax", "give --local_amt, up to what walletbalance shows less the reserve and the fee"},
		{"utxo", noCoinControl},
		{"psbt base_psbt no_publish", "a channel is funded from the wallets of its two nodes"},
		{"min_htlc_msat", "set the smallest payment to forward with updatechanpolicy --min_htlc_msat"},
		{"remote_csv_delay", "start gpd with --toselfdelay"},
		{"max_local_csv", "a peer may ask for up to 2016 blocks, and listchannels --json shows what it did"},
		{"close_address", "give the address later, with closechannel --delivery_addr"},
		{"remote_max_value_in_flight_msat", "gpd's --maxlocks and --depositshare limit what is in flight"},
		{"remote_reserve_sats", "each side's reserve is 1% of the channel"},
		{"channel_type", "there is one type, with anchors: leave the flag out"},
		{"zero_conf scid_alias", "a channel opens once it has gpd's --confirmations"},
		{"memo", noLabels},
	},
	"closechannel":    {{"max_fee_rate", "the fee is not negotiated: the opener sets it, with --sat_per_vbyte"}},
	"pendingchannels": {{"include_raw_tx", "ask btcd's getrawtransaction for the closing transaction"}},
	"updatechanpolicy": {
		{"inbound_base_fee_msat inbound_fee_rate_ppm", "only the outgoing channel charges a fee"},
		{"create_missing_edge", "a channel's policy is stored with it, and cannot be missing"},
	},
	"addinvoice":     lackedInvoiceFlags,
	"addholdinvoice": lackedInvoiceFlags,
	"payinvoice": append([]lack{
		{"keysend dest d payment_hash r final_cltv_delta pay_addr", "a payment needs the payee's invoice, which holds the cancellation hash: get one with addinvoice"},
		{"amp max_shard_size_sat max_shard_size_msat", noSplitting},
		{"data", "the onion carries no custom records"},
		{"cancelable", "interrupting gpcli never stops a payment; --timeout bounds its attempts"},
	}, lackedRouteFlags...),
	"queryroutes": append([]lack{
		{"introduction_node blinding_point blinded_hops blinded_base_fee blinded_ppm_fee blinded_cltv", noBlinding},
	}, lackedRouteFlags...),
	"sendtoroute": {
		{"payment_hash pay_hash", "give the invoice, which also holds the cancellation hash"},
		{"skip_temp_err", "a payment that failed can always be sent again"},
	},
}
