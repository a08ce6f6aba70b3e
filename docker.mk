# Targets that need more than `make test` does: a Docker engine, or the module proxy.

.PHONY: docker-build-image docker-up compose test-docker test-install

LOCAL_BUILD_IMAGE := gpd-build:local
COMPOSE = $(shell docker compose version >/dev/null 2>&1 && echo docker compose || echo docker-compose)

# For an engine that cannot pull the golang image.
docker-build-image:
	scripts/build-image.sh $(LOCAL_BUILD_IMAGE)

docker-up: docker-build-image
	GPD_BUILD_IMAGE=$(LOCAL_BUILD_IMAGE) $(COMPOSE) up --build --detach

compose: build
	bin/gpnet compose > docker-compose.yml

test-docker: $(TOOLS)/compose
	go test -tags $(TAGS),docker -count=1 -timeout 25m -v ./itest/docker

# A user's `go install` has none of the Makefile's tags.
test-install:
	GOFLAGS='$(USER_GOFLAGS)' go test -tags install -count=1 -timeout 20m -v ./itest/install

# Today's Compose. Its go.mod has exclude lines, which `go install` refuses, so it
# is built where it lies. The name leaves docker-compose 1.29 visible in PATH.
COMPOSE_MODULE := github.com/docker/compose/v5
COMPOSE_VERSION := v5.6.0
$(TOOLS)/compose:
	cd / && go mod download $(COMPOSE_MODULE)@$(COMPOSE_VERSION)
	go build -C "$$(go env GOMODCACHE)/$(COMPOSE_MODULE)@$(COMPOSE_VERSION)" \
		-ldflags '-X $(COMPOSE_MODULE)/internal.Version=$(COMPOSE_VERSION)' -o $@ ./cmd
