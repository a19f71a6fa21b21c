#!/usr/bin/env bash
# Installs the wheel into Windows's Python under Wine, and takes it through `commands.py`.
#
# WINDOWS_PYTHON names a program that takes a folder, and then one of:
#   --setup          puts Wine and Windows's Python 3.11 there
#   --install ARG... hands these to `pip install`, for that Python
#   ARG...           runs that python.exe
# WINDOWS_HOME keeps that folder for the next time. OFFLINE names a program that runs the tests with no network.
set -euo pipefail
cd "$(dirname "$0")/../.."
: "${WINDOWS_PYTHON:?name a program that runs python.exe under Wine, as the top of this file describes}"
python=${PYTHON:-.venv/bin/python}
scratch=$(mktemp -d)
# Wine saves its registry there a few seconds after its last program has ended, which can make `rm` fail.
trap 'rm -rf "$scratch" || true' EXIT
export WINDOWS_HOME=${WINDOWS_HOME:-$scratch/windows}

quietly() { "$@" >"$scratch/log" 2>&1 || { cat "$scratch/log" >&2; return 1; }; }
windows() { quietly "$WINDOWS_PYTHON" "$WINDOWS_HOME" "$@"; }

[[ -d $WINDOWS_HOME ]] || windows --setup

# pip would choose dependencies for Linux, even when it fetches wheels for Windows.
quietly "$python" -m uv pip compile pyproject.toml --python-platform windows --python-version 3.11 --only-binary :all: \
  --system-certs --no-annotate --no-header --output-file "$scratch/requirements.txt"
touch "$WINDOWS_HOME/installed.txt"
if grep -vxFf "$WINDOWS_HOME/installed.txt" "$scratch/requirements.txt" >"$scratch/missing.txt"; then
  windows --install --no-deps --requirement "$scratch/missing.txt"
  cp "$scratch/requirements.txt" "$WINDOWS_HOME/installed.txt"
fi

# From a copy, since setuptools leaves files of earlier builds in the wheel.
mkdir "$scratch/tree"
git ls-files -z | xargs -0 cp --parents --target-directory "$scratch/tree"
quietly "$python" -m build --wheel --outdir "$scratch" "$scratch/tree"
windows --install --no-deps "$scratch"/*.whl

${OFFLINE:+"$OFFLINE"} "$python" -m pytest tests/windows/commands.py "$@"
