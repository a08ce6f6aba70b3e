# A hub between four regions, each a router with three users. Two thin and dear
# roads lead around it, from north to east and from south to west.
#
#                 north - -
#                   |       \
#         west --- hub --- east
#            \      |
#             - - south
nodes:
  - hub
  - north
  - north-1
  - north-2
  - north-3
  - east
  - east-1
  - east-2
  - east-3
  - south
  - south-1
  - south-2
  - south-3
  - west
  - west-1
  - west-2
  - west-3

channels:
  - {nodes: [north, hub], balances: [20m, 20m], policies: {north: {fee_ppm: 100}, hub: {fee_ppm: 300}}}
  - {nodes: [east, hub], balances: [10m, 10m], policies: {east: {fee_ppm: 150}, hub: {fee_ppm: 400}}}
  - {nodes: [south, hub], balances: [10m, 10m], policies: {south: {fee_ppm: 200}, hub: {fee_ppm: 500}}}
  - {nodes: [west, hub], balances: [5m, 5m], policies: {west: {fee_ppm: 250}, hub: {fee_ppm: 600}}}

  - {nodes: [north, east], balances: [2m, 2m], policies: {north: {fee_ppm: 2000}, east: {fee_ppm: 2000}}}
  - {nodes: [south, west], balances: [2m, 2m], policies: {south: {fee_ppm: 2000}, west: {fee_ppm: 2000}}}

  - {nodes: [north-1, north], balances: [5m, 5m], policies: {north: {fee_ppm: 100}}}
  - {nodes: [north-2, north], balances: [3m, 3m], policies: {north: {fee_ppm: 100}}}
  - {nodes: [north-3, north], balances: [2m, 2m], policies: {north: {fee_ppm: 100}}}

  - {nodes: [east-1, east], balances: [5m, 5m], policies: {east: {fee_ppm: 100}}}
  - {nodes: [east-2, east], balances: [3m, 3m], policies: {east: {fee_ppm: 100}}}
  - {nodes: [east-3, east], balances: [2m, 2m], policies: {east: {fee_ppm: 100}}}

  - {nodes: [south-1, south], balances: [5m, 5m], policies: {south: {fee_ppm: 100}}}
  - {nodes: [south-2, south], balances: [3m, 3m], policies: {south: {fee_ppm: 100}}}
  - {nodes: [south-3, south], balances: [2m, 2m], policies: {south: {fee_ppm: 100}}}

  - {nodes: [west-1, west], balances: [5m, 5m], policies: {west: {fee_ppm: 100}}}
  - {nodes: [west-2, west], balances: [3m, 3m], policies: {west: {fee_ppm: 100}}}
  - {nodes: [west-3, west], balances: [2m, 2m], policies: {west: {fee_ppm: 100}}}
