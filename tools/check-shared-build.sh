#!/usr/bin/env bash
# Fails if `cargo test` would rebuild a dependency that `cargo run` has built, because a dev-dependency turns on
# more of its features. To fix that, turn on the same features under [dependencies] in Cargo.toml.
set -euo pipefail
cd "$(dirname "$0")/.."

packages() { cargo tree --locked --edges "$1" --prefix none --format '{p} {f}' | sed 's/ (\*)$//' | sort -u; }

for_run=$(packages normal,build)
for_test=$(packages normal,build,dev)
rebuilt=$(comm -23 <(echo "$for_run") <(echo "$for_test"))
if [[ -n $rebuilt ]]; then
  printf 'The tests build these packages with other features:\n%s\n' "$rebuilt" >&2
  exit 1
fi
