#!/usr/bin/env bash
# Lints and type-checks the Python, TypeScript and shell scripts. Run tools/install.sh first.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH="$PWD/tools/.venv/bin:$PATH"
export RUFF_CACHE_DIR=tools/.ruff_cache

# Uses find instead of `git ls-files`, so that this also works in an unpacked archive.
sources() {
  find . \( -name .git -o -name target -o -name node_modules -o -name .venv \) -prune -o -type f \( "$@" \) -print0
}

ruff check --config tools/pyproject.toml tools examples
ruff format --check --config tools/pyproject.toml tools examples
mypy --config-file tools/pyproject.toml --cache-dir tools/.mypy_cache tools examples
PATH="$PWD/tools/node_modules/.bin:$PATH" tsc --project tools
sources -name '*.sh' -o -path ./.ci/run | xargs -0 shellcheck
