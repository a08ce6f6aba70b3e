#!/usr/bin/env bash
# Makes a stand-in for the golang image out of this machine's toolchain, for an
# engine that can pull nothing. It also holds the packages that the programs
# import, as source and compiled, so the Dockerfile needs no network and compiles
# only our own code. It holds nothing more, since some storage drivers walk every
# file at each step of a build.
set -euo pipefail

image=${1:?usage: build-image.sh IMAGE}
cd "$(dirname "$0")/.."
export CGO_ENABLED=0

if [[ $(go env GOHOSTOS) != linux ]]; then
	echo "build-image.sh: only a Linux toolchain can run in a container" >&2
	exit 1
fi
goroot=$(go env GOROOT)
modules=$(go env GOMODCACHE)
cache=$(go env GOCACHE)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/tmp"

go list -tags grpcnotrace -deps -export -f '{{if not (and .Module .Module.Main)}}{{.Export}}
{{- range .GoFiles}}{{"\n"}}{{$.Dir}}/{{.}}{{end}}
{{- range .SFiles}}{{"\n"}}{{$.Dir}}/{{.}}{{end}}
{{- range .HFiles}}{{"\n"}}{{$.Dir}}/{{.}}{{end}}
{{- range .EmbedFiles}}{{"\n"}}{{$.Dir}}/{{.}}{{end}}
{{- end}}' ./cmd/gpd ./cmd/gpcli ./cmd/gpnet github.com/btcsuite/btcd >"$work/packages"

# A module counts as present if its directory and these three files are.
go mod download -json >"$work/modules"
sed -n 's|^\t"GoMod": "\(.*\)\.mod",$|\1.mod\n\1.info\n\1.ziphash|p' "$work/modules" >"$work/records"
sed -n 's|^\t"Dir": "\(.*\)",$|\1|p' "$work/modules" >"$work/roots"

# The build cache names a compiled package HASH-d, and finds it through a small
# *-a file that contains HASH.
sed -n 's|.*/\([0-9a-f]*\)-d$|\1|p' "$work/packages" >"$work/hashes"
grep -rlFf "$work/hashes" --include='*-a' "$cache" >"$work/index"

printf '%s\n' "$goroot"/{VERSION,go.env,bin/go,src/go.mod,src/vendor/modules.txt,src/runtime/cgo/*.h,pkg/include/*} \
	"$(go env GOTOOLDIR)"/{asm,compile,link} >"$work/toolchain"

# Every path stays what it is here, because it is part of the cache's keys.
cat "$work"/{packages,records,roots,index,toolchain} | sed -n 's|^/||p' | sort -u |
	tar --create --no-recursion --dereference --owner=0 --group=0 --directory="$work" tmp --directory=/ --files-from=- |
	docker import --change "LABEL gpd.build-image=$image" \
		--change "ENV PATH=\"$goroot/bin\" GOMODCACHE=\"$modules\" GOCACHE=\"$cache\" GOPROXY=off HOME=/tmp" - "$image"
