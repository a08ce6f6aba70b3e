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

test-docker:
	go test -tags docker -count=1 -timeout 20m -v ./itest/docker

test-install:
	go test -tags install -count=1 -timeout 20m -v ./itest/install
