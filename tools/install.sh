#!/usr/bin/env bash
# Installs the suites' dependencies into tools/.venv and tools/node_modules.
# Needs Python 3.11 or later, and npm.
set -euo pipefail
cd "$(dirname "$0")"

python3 -m venv .venv
.venv/bin/python -m pip install --quiet --disable-pip-version-check --requirement requirements.txt

# The packages node and claude-code put their binaries in place with install scripts, which
# `allowScripts` in package.json permits. Warnings are off because npm compares the Inspector's
# required Node version with the system's Node, although the Inspector runs on the Node 22 installed here.
npm ci --no-audit --no-fund --loglevel=error

# npm succeeds even when it skipped an install script, so check that both binaries run.
for binary in node claude; do
  if ! "node_modules/.bin/$binary" --version; then
    echo "$binary does not run: does your npm configuration set ignore-scripts?" >&2
    exit 1
  fi
done
