# Written by `gpnet compose`. The manual is docs/docker.md in gpd's source.
#
#   docker compose up -d          the page is at http://127.0.0.1:8080
#   docker compose exec alice gpcli listchannels
#   docker compose exec alice gpnet mine 10
#   docker compose down           with -v, also deletes the chain and the keys

x-service: &service
  image: "${GPD_IMAGE:-gpd:local}"
  pull_policy: never
  volumes: ["data:/data"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # The name of a node that is down must fail at once, not be sought outside.
  dns: 127.0.0.1
  dns_search: .

x-health: &health
  interval: 2s
  timeout: 10s
  # A long chain takes minutes to replay.
  start_period: 20m
  retries: 3

x-node: &node
  <<: *service
  depends_on:
    btcd: {condition: service_healthy}

services:
  btcd:
    <<: *service
    # Every other service waits for this one, and uses its image.
    build:
      context: "."
      args:
        BUILD_IMAGE: "${GPD_BUILD_IMAGE:-golang:1.26}"
    command: [gpnet, container, btcd]
    healthcheck: {<<: *health, test: [CMD, gpnet, container, health, btcd]}
    ports: ["127.0.0.1:${GPNET_PORT_BTCD:-0}:18334"]
    environment:
      GPNET_TOPOLOGY: |
        version: 1
        protocol: htlc-gp
        gamma: "0.001"
        nodes:
          - name: alice
          - name: dave
          - name: charlie
          - name: bob
        channels:
          - nodes: [alice, dave]
            balances: [10000000, 10000000]
          - nodes: [dave, charlie]
            balances: [10000000, 10000000]
          - nodes: [charlie, bob]
            balances: [10000000, 10000000]

  "alice":
    <<: *node
    command: [gpnet, container, node, "alice"]
    healthcheck: {<<: *health, test: [CMD, gpnet, container, health, "alice"]}
    ports: ["127.0.0.1:${GPNET_PORT_ALICE:-0}:10009"]
    environment:
      GPD_DATADIR: /data/alice

  "dave":
    <<: *node
    command: [gpnet, container, node, "dave"]
    healthcheck: {<<: *health, test: [CMD, gpnet, container, health, "dave"]}
    ports: ["127.0.0.1:${GPNET_PORT_DAVE:-0}:10009"]
    environment:
      GPD_DATADIR: /data/dave

  "charlie":
    <<: *node
    command: [gpnet, container, node, "charlie"]
    healthcheck: {<<: *health, test: [CMD, gpnet, container, health, "charlie"]}
    ports: ["127.0.0.1:${GPNET_PORT_CHARLIE:-0}:10009"]
    environment:
      GPD_DATADIR: /data/charlie

  "bob":
    <<: *node
    command: [gpnet, container, node, "bob"]
    healthcheck: {<<: *health, test: [CMD, gpnet, container, health, "bob"]}
    ports: ["127.0.0.1:${GPNET_PORT_BOB:-0}:10009"]
    environment:
      GPD_DATADIR: /data/bob

  # Funds the nodes and opens their channels, then ends. It uses no YAML alias:
  # Compose reads the dot as nesting, and an alias in both gpnet and here as a cycle.
  gpnet.setup:
    image: "${GPD_IMAGE:-gpd:local}"
    pull_policy: never
    volumes: ["data:/data"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # The name of a node that is down must fail at once, not be sought outside.
    dns: 127.0.0.1
    dns_search: .
    command: [gpnet, container, setup]
    depends_on:
      "alice": {condition: service_healthy}
      "dave": {condition: service_healthy}
      "charlie": {condition: service_healthy}
      "bob": {condition: service_healthy}

  # The web page.
  gpnet:
    <<: *service
    command: [gpnet, ui, --listen, "0.0.0.0:8080"]
    healthcheck: {<<: *health, test: [CMD, gpnet, container, health, gpnet]}
    ports: ["127.0.0.1:${GPNET_PORT:-8080}:8080"]
    depends_on:
      gpnet.setup: {condition: service_completed_successfully}

volumes:
  data:
