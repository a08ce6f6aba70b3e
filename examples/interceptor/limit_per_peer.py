#!/usr/bin/env python3
"""A defence: let each peer have only so many attempts under way at this node."""

import collections

import gpd

parser = gpd.parser(__doc__)
parser.add_argument("--limit", type=int, default=10, help="attempts that one peer may have under way")
args = parser.parse_args()

peer_of = {}  # by the id of each attempt under way
under_way = collections.Counter()

# A flood that outruns this program must not get past it.
node = gpd.Interceptor(args, watch=gpd.pb.WATCH_FIRST, reject_unanswered=True)
for kind, message in node:
    if kind == "attempt":
        peer = message.incoming.peer
        if under_way[peer] < args.limit:
            peer_of[message.id] = peer
            under_way[peer] += 1
            node.allow(message)
        else:
            node.reject(message)
            print(f"rejected {message.payment_hash} from {peer}", flush=True)
    elif kind == "finished" and message.id in peer_of:
        under_way[peer_of.pop(message.id)] -= 1
