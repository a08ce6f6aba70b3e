# Without gRPC's trace pages the linker can drop a fifth of each program.
PROGRAMS := -tags grpcnotrace,pebblegozstd ./cmd/... github.com/btcsuite/btcd

TOOLS := $(CURDIR)/.tools
export PATH := $(TOOLS):$(PATH)

# Unit tests run under the race detector wherever a C compiler allows it. The
# curve arithmetic shares no memory and would run ten times slower.
ifneq ($(shell command -v $$(go env CC)),)
RACE_TEST := CGO_ENABLED=1 go test -race -gcflags='github.com/decred/dcrd/dcrec/secp256k1/v4=-race=false'
else
RACE_TEST := go test
endif

.PHONY: build install demo bench test test-unit test-simulation test-integration test-release soak model proto proto-check lint clean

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
	go test ./daemon/simulation -timeout 20m

test-integration: build
	GPD_BIN=$(CURDIR)/bin go test ./itest -count=1 -parallel 3 -timeout 20m

test-release: build $(TOOLS)/apidiff $(TOOLS)/buf
	go test -tags release ./itest/compat -count=1
	GPD_BIN=$(CURDIR)/bin go test -tags release ./itest -count=1 -run '^TestRelease' -timeout 20m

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
	go vet -tags docker,install,release ./...
	$(TOOLS)/golangci-lint run ./...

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
