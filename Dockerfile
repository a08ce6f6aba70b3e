# One image holds gpd, gpcli, gpnet and btcd. See docs/docker.md.
#
# No step needs a shell or BuildKit, so that the build image may be a bare Go
# toolchain, such as the one from `make docker-build-image`.
ARG BUILD_IMAGE=golang:1.26

FROM ${BUILD_IMAGE} AS build
ENV GOTOOLCHAIN=auto
COPY . /src
# With a C compiler this has libsecp256k1, and without one btcec. The image has no
# libc, so the link is static, and Go itself looks up names and users.
RUN ["go", "build", "-C", "/src", "-tags=grpcnotrace,pebblegozstd,netgo,osusergo", \
     "-ldflags=-s -w -extldflags=-static", "-o", "/out/", \
     "./cmd/gpd", "./cmd/gpcli", "./cmd/gpnet", "github.com/btcsuite/btcd"]

# WORKDIR is the way to make a directory where there is no mkdir. The label
# lets a test remove this stage afterwards, and none that others built.
FROM scratch AS directories
ARG BUILD_IMAGE
LABEL gpd.build-image=${BUILD_IMAGE}
WORKDIR /writable/data
WORKDIR /writable/tmp

FROM scratch
# A new volume takes its owner from the directory that it is mounted on.
COPY --from=directories --chown=65532:65532 /writable/ /
ENV PATH=/usr/local/bin HOME=/data GPNET_DIR=/data
USER 65532:65532
CMD ["gpd"]
COPY --from=build /out/ /usr/local/bin/
