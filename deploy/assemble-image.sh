#!/usr/bin/env bash
# Puts all that the image holds into a folder: the binary, its C libraries and the CA roots.
# usage: assemble-image.sh BINARY FOLDER
set -euo pipefail
binary=$1 image=$2

mkdir -p "$image/tmp"
install "$binary" "$image/hookproof"
mapfile -t libraries < <(ldd "$binary" | grep -o '/[^ ]*')
cp --parents --dereference "${libraries[@]}" /etc/ssl/certs/ca-certificates.crt "$image"
