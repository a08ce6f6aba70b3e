# gpd needs no cgo; only the race detector does.
export CGO_ENABLED := 0

TOOLS := $(CURDIR)/.tools
export PATH := $(TOOLS):$(PATH)

.PHONY: build install demo proto proto-check lint clean

build:
	go build -o bin/ ./cmd/... github.com/btcsuite/btcd

install:
	go install ./cmd/... github.com/btcsuite/btcd

demo: build
	bin/gpnet demo

proto: $(TOOLS)/buf $(TOOLS)/protoc-gen-go $(TOOLS)/protoc-gen-go-grpc
	$(TOOLS)/buf generate

proto-check: proto
	$(TOOLS)/buf lint
	@test -z "$$(git status --porcelain -- proto)" || { echo "generated code is out of date: run make proto and commit"; exit 1; }

lint: $(TOOLS)/golangci-lint
	go vet ./...
	$(TOOLS)/golangci-lint run ./...

clean:
	rm -rf bin

# The tools stay out of go.mod.
$(TOOLS)/buf:
	GOBIN=$(TOOLS) go install github.com/bufbuild/buf/cmd/buf@v1.75.0
$(TOOLS)/protoc-gen-go:
	GOBIN=$(TOOLS) go install google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
$(TOOLS)/protoc-gen-go-grpc:
	GOBIN=$(TOOLS) go install google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2
$(TOOLS)/golangci-lint:
	GOBIN=$(TOOLS) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

include docker.mk
