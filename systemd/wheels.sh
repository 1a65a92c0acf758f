#!/bin/bash
# Gathers the wheels for a 64-bit Raspberry Pi, on any machine. It fails if a dependency would need compiling.
set -euo pipefail

if [[ $# -lt 1 || $# -gt 2 || $1 == -* ]]; then
    echo "Usage: $0 FOLDER [PYTHON_VERSION]    3.11 for Bookworm (the default), 3.13 for Trixie" >&2
    exit 2
fi

platforms=(--platform manylinux2014_aarch64)
for glibc in {17..36}; do # Bookworm has glibc 2.36
    platforms+=(--platform "manylinux_2_${glibc}_aarch64")
done

here=$(dirname "$(readlink -f "$0")")
pip=("${PYTHON:-python3}" -m pip --quiet --disable-pip-version-check)
"${pip[@]}" download --only-binary :all: "${platforms[@]}" --python-version "${2:-3.11}" --dest "$1" \
    --requirement "$here/pins.txt"
"${pip[@]}" wheel --no-deps --wheel-dir "$1" "$here/.."
ls "$1"
