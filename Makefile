# Without gRPC's trace pages the linker can drop a fifth of each program. The store
# does not use zstd, whose C is slow to compile.
TAGS := grpcnotrace,pebblegozstd
PROGRAMS := -tags $(TAGS) ./cmd/... github.com/btcsuite/btcd

# Every go command has the tags, also one that a test runs, so that all share a build cache.
USER_GOFLAGS := $(shell go env GOFLAGS)
export GOFLAGS := $(USER_GOFLAGS) -tags=$(TAGS)

TOOLS := $(CURDIR)/.tools
export PATH := $(TOOLS):$(PATH)

# cgo brings libsecp256k1. Go turns it off when its default compiler is missing, but
# not when CC names a missing one, or when there are no C headers.
C_COMPILER := $(if $(filter default undefined,$(origin CC)),$(shell go env CC),$(CC))
ifneq ($(shell echo | $(C_COMPILER) -E -include stdlib.h - >/dev/null 2>&1 && echo works),works)
export CGO_ENABLED ?= 0
endif

# Unit tests run under the race detector wherever cgo allows it. btcec, which the
# wallet uses in both builds, shares no memory and would run ten times slower.
ifeq ($(or $(CGO_ENABLED),$(shell go env CGO_ENABLED)),1)
RACE_TEST := go test -race -gcflags='github.com/decred/dcrd/dcrec/secp256k1/v4=-race=false'
else
RACE_TEST := go test
endif

.PHONY: build install demo bench test test-unit test-simulation test-integration test-btcec test-release soak model proto proto-check lint clean

build:
	go build -o bin/ $(PROGRAMS)

install:
	go install $(PROGRAMS)

demo: build
	bin/gpnet demo

bench: build
	bin/gpnet bench

test: test-unit test-simulation test-integration

# Of the simulation only the searches start goroutines. test-simulation runs all of it.
test-unit:
	$(RACE_TEST) -short $$(go list ./... | grep -v -e /itest -e /daemon/simulation)
	$(RACE_TEST) -short ./daemon/simulation -run 'TestRandomWalk|TestAdversary|TestPromises'

test-simulation:
	go test ./daemon/simulation ./internal/lab/experiment -timeout 20m

test-integration: build
	GPD_BIN=$(CURDIR)/bin go test ./itest -count=1 -parallel 3 -timeout 20m

# The build of a machine without a C compiler: alone, and then in a network with the other.
test-btcec: build
	CGO_ENABLED=0 go test -short ./internal/curve ./onion ./channel ./daemon/invoices ./daemon/gossip ./daemon/peers
	CGO_ENABLED=0 go test ./daemon/simulation -run 'TestStores|TestRandomWalk|TestAdversary|TestPromises$$' -short
	GPD_BIN=$(CURDIR)/bin go test -tags $(TAGS),mixed ./itest -count=1 -run '^TestMixed'

test-release: build $(TOOLS)/apidiff $(TOOLS)/buf
	go test -tags $(TAGS),release ./itest/compat -count=1
	GPD_BIN=$(CURDIR)/bin go test -tags $(TAGS),release ./itest -count=1 -run '^TestRelease' -timeout 20m

soak: build
	go test ./daemon/simulation -run 'RandomWalk|TestAdversary|TestPromises$$' -runs 50000 -timeout 0
	GPD_BIN=$(CURDIR)/bin go test ./itest -count=1 -run RandomKills -kills 200 -timeout 0
	GPD_BIN=$(CURDIR)/bin go test ./itest -count=1 -parallel 3 -run ScenariosWithRent -all-scenarios -timeout 0

model:
	@model/check

proto: $(TOOLS)/buf $(TOOLS)/protoc-gen-go $(TOOLS)/protoc-gen-go-grpc
	$(TOOLS)/buf generate

proto-check: proto
	$(TOOLS)/buf lint
	@test -z "$$(git status --porcelain -- proto)" || { echo "generated code is out of date: run make proto and commit"; exit 1; }

lint: $(TOOLS)/golangci-lint
	go build ./...
	go vet -tags $(TAGS),docker,install,mixed,release ./...
	$(TOOLS)/golangci-lint run --build-tags $(TAGS) ./...
	CGO_ENABLED=0 go vet ./internal/curve
	CGO_ENABLED=0 $(TOOLS)/golangci-lint run ./internal/curve

clean:
	rm -rf bin .releases

# The tools stay out of go.mod.
$(TOOLS)/buf:
	GOBIN=$(TOOLS) go install github.com/bufbuild/buf/cmd/buf@v1.75.0
$(TOOLS)/protoc-gen-go:
	GOBIN=$(TOOLS) go install google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
$(TOOLS)/protoc-gen-go-grpc:
	GOBIN=$(TOOLS) go install google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2
$(TOOLS)/apidiff:
	GOBIN=$(TOOLS) go install golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5
$(TOOLS)/golangci-lint:
	GOBIN=$(TOOLS) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

include docker.mk
