#!/usr/bin/env bash
# Makes a stand-in for the golang image out of this machine's toolchain, for an
# engine that can pull nothing. It also holds the packages that the programs
# import, as source and compiled, so the Dockerfile needs no network and compiles
# only our own code and the C. It holds nothing more, since some storage drivers
# walk every file at each step of a build. With CGO_ENABLED=0, or on a machine
# without gcc, it has no C compiler.
set -euo pipefail

image=${1:?usage: build-image.sh IMAGE}
cd "$(dirname "$0")/.."
# The Dockerfile's compiler and tags, so that it finds what is compiled here.
export CC=gcc
tags=grpcnotrace,pebblegozstd,netgo,osusergo
programs=(./cmd/gpd ./cmd/gpcli ./cmd/gpnet github.com/btcsuite/btcd)
gcc -E -include stdlib.h - </dev/null &>/dev/null || export CGO_ENABLED=0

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

go list -tags $tags -deps -export -f '{{if not (and .Module .Module.Main)}}
{{- if or .Standard (not .CgoFiles)}}{{.Export}}{{end}}
{{- range .GoFiles}}{{"\n"}}{{$.Dir}}/{{.}}{{end}}
{{- range .CgoFiles}}{{"\n"}}{{$.Dir}}/{{.}}{{end}}
{{- range .CFiles}}{{"\n"}}{{$.Dir}}/{{.}}{{end}}
{{- range .SFiles}}{{"\n"}}{{$.Dir}}/{{.}}{{end}}
{{- range .HFiles}}{{"\n"}}{{$.Dir}}/{{.}}{{end}}
{{- range .EmbedFiles}}{{"\n"}}{{$.Dir}}/{{.}}{{end}}
{{- end}}' "${programs[@]}" >"$work/packages"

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

# c_files asks gcc what it runs, includes and links.
c_files() {
	local tool source mode
	echo "$(go env GOTOOLDIR)/cgo"
	for tool in gcc cc1 collect2 as ld; do
		tool=$(command -v "$(gcc -print-prog-name=$tool)")
		echo "$tool"
		ldd "$tool" | grep -o '/[^ ]*'
	done
	gcc -print-file-name=liblto_plugin.so

	go list -tags $tags -deps -f '{{range .CgoFiles}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}{{range .CFiles}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}' "${programs[@]}" |
		while read -r source; do
			{
				printf '#include <%s.h>\n' errno stddef stdlib string # cgo adds these
				sed -nE 's|^(// *)?#include *([<"][^>"]*[>"]).*|#if __has_include(\2)\n#include \2\n#endif|p' "$source"
			} | gcc -M -O2 -pthread -I "${source%/*}" -x c - | grep -o '/[^ ]*'
		done

	# cgo links each package dynamically, to learn what it imports.
	echo 'int main(void) { return 0; }' | gcc -c -o "$work/probe.o" -x c -
	for mode in -static -pie; do
		(cd "$work" && gcc $mode -pthread -Wl,--trace probe.o) | grep -o '^/[^ (]*'
	done
}
path=$goroot/bin
if [[ $(go env CGO_ENABLED) == 1 ]]; then
	c_files | grep ^/ | xargs -d '\n' realpath --no-symlinks >>"$work/toolchain"
	for tool in gcc as ld; do path+=:$(dirname "$(command -v $tool)"); done
fi

# Every path stays what it is here, because it is part of the cache's keys.
cat "$work"/{packages,records,roots,index,toolchain} | sed -n 's|^/||p' | sort -u |
	tar --create --no-recursion --dereference --owner=0 --group=0 --directory="$work" tmp --directory=/ --files-from=- |
	docker import --change "LABEL gpd.build-image=$image" \
		--change "ENV PATH=\"$path\" GOMODCACHE=\"$modules\" GOCACHE=\"$cache\" GOPROXY=off HOME=/tmp" - "$image"
