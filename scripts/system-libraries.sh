#!/usr/bin/env bash
# Installs the Debian packages that the wheel of Gmsh links to, if any is missing. The tests import it.
set -euo pipefail

command -v dpkg >/dev/null || exit 0
missing=()
for package in libfontconfig1 libgl1 libglu1-mesa libgomp1 libx11-6 libxcursor1 libxext6 libxfixes3 libxft2 \
    libxinerama1 libxrender1; do
    dpkg -s "$package" 2>/dev/null | grep "^Status: .* installed" >/dev/null || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

if [ "$(id -u)" != 0 ]; then
    echo "Gmsh needs system libraries: run 'sudo apt-get install ${missing[*]}' first" >&2
    exit 1
fi
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
