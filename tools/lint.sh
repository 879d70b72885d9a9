#!/usr/bin/env bash
# Lints and type-checks the Python, TypeScript and shell scripts. Run tools/install.sh first.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH="$PWD/tools/.venv/bin:$PATH"
export RUFF_CACHE_DIR=tools/.ruff_cache

# Not `git ls-files`, so that this also works in an unpacked archive.
sources() {
  find . \( -name .git -o -name target -o -name node_modules -o -name .venv \) -prune -o -type f \( "$@" \) -print0
}

ruff check --config tools/ruff.toml tools examples
ruff format --check --config tools/ruff.toml tools examples
MYPYPATH=tools mypy --config-file tools/mypy.ini --strict --cache-dir tools/.mypy_cache --explicit-package-bases tools examples
PATH="$PWD/tools/node_modules/.bin:$PATH" tsc --project tools/browser
sources -name '*.sh' -o -path ./.ci/run | xargs -0 shellcheck
