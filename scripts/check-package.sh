#!/usr/bin/env bash
# Installs the package outside the checkout, from a tarball and from a git URL, and uses it as a newcomer would,
# on this Node, on Bun and Deno, and on the Node 22 binary that NODE_22 names.
# The git URL sees only what is committed.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
sandboxes=()
trap 'kill "${sandboxes[@]}" 2>/dev/null || true; rm -rf "$scratch"' EXIT

cd "$root"
npm pack --silent --pack-destination "$scratch" >/dev/null
tarball=$(echo "$scratch"/effect-dango-*.tgz)
npx publint --strict "$tarball"
npx attw --profile esm-only --quiet "$tarball"

install_in() {
  mkdir -p "$scratch/$1" && cd "$scratch/$1"
  [ -f package.json ] || echo '{ "private": true, "type": "module" }' >package.json
  npm install --silent --no-audit --no-fund "${@:2}"
}

# Imports every entry but those that match.
load_entries() {
  node --input-type=module --eval '
    import { createRequire } from "node:module"
    const { exports } = createRequire(process.cwd() + "/")("effect-dango/package.json")
    for (const path of Object.keys(exports)) if (!path.match(process.argv[1])) await import("effect-dango" + path.slice(1))
  ' "$1"
}

use() {
  echo "Installing from $1"
  install_in "$1" "$2" effect@3.22 @effect/platform@0.97

  # The README's program has no type annotations, so Node runs it as it stands.
  awk '/^```ts$/ { inside = 1; next } inside && /^```$/ { exit } inside' node_modules/effect-dango/README.md >quickstart.js
  node quickstart.js | grep "Holding 0.5 ETH"
  npx --no effect-dango-sandbox -- --help | grep -e "--port" >/dev/null
  npx --no effect-dango -- --version | grep -Fx "$(node -p 'require("effect-dango/package.json").version')" >/dev/null

  # Only these two need an optional peer.
  load_entries 'json|/redis|/sql'
}

use git "git+file://$root"
use tarball "$tarball"

echo "Installing Bun and Deno"
install_in runtimes bun deno
cd "$scratch/tarball"

for venue in dango hyperliquid; do
  node_modules/.bin/effect-dango-sandbox --venue "$venue" --port 0 --json >"$venue.json" &
  sandboxes+=($!)
done
timeout 60 bash -c 'until [ -s dango.json ] && [ -s hyperliquid.json ]; do sleep 0.2; done'
cp "$root/scripts/package/overLoopback.ts" overLoopback.js

echo "Running effect-dango"
fact() { node -p "JSON.parse(fs.readFileSync('$1.json')).$2"; }
# Only the sandbox's variables are set, so that none of the caller's can name a real venue.
operate() {
  local prefix=$(tr a-z A-Z <<<"$1")
  timeout 60 env -i PATH="$PATH" "${prefix}_URL=$(fact "$1" url)" "${prefix}_NETWORK=testnet" \
    "${prefix}_PRIVATE_KEY=$(fact "$1" 'accounts[0].privateKey')" node_modules/.bin/effect-dango "${@:2}"
}
for venue in dango hyperliquid; do
  operate "$venue" check | grep "can trade"
  operate "$venue" status --json | grep '"equity":"100000"' >/dev/null
  operate "$venue" flatten --yes | grep "No positions" >/dev/null
done
operate hyperliquid download ETH --since 1d | grep "Added 2[34] candles"

# A program that leaves a socket or a timer open never ends, and so fails by its timeout.
run_on() {
  echo "On $(basename "$1") $("$1" --version | grep -oE '[0-9]+(\.[0-9]+)+' | sed -n 1p)"
  timeout 60 "$@" quickstart.js | grep "Holding 0.5 ETH"
  timeout 60 "$@" overLoopback.js dango.json hyperliquid.json | grep "the client is closed"
}
export DENO_NO_UPDATE_CHECK=1 DO_NOT_TRACK=1
bin=$scratch/runtimes/node_modules/.bin
run_on node
if [ -z "${NODE_22:-}" ]; then
  echo "SKIPPED Node 22: set NODE_22 to its binary"
elif [[ $("$NODE_22" --version) == v22.* ]]; then
  run_on "$NODE_22"
else
  echo "NODE_22 is not Node 22: $NODE_22" >&2
  exit 1
fi
run_on "$bin/bun" --no-install
run_on "$bin/deno" run --no-prompt --allow-env --allow-read --allow-sys --allow-net=127.0.0.1

# A stack trace names a source file that was packed.
node --enable-source-maps --input-type=module --eval '
  import { existsSync } from "node:fs"
  import { Decimal } from "effect-dango"
  try { Decimal.format(null) } catch ({ stack }) { console.log(existsSync(/(?<=\()[^(\n]*effect-dango.src.*\.ts/.exec(stack)[0])) }
' | grep true >/dev/null

# CommonJS code can require it.
node --input-type=commonjs --eval 'require("effect-dango").Trader.Trader.key; require("effect-dango/testing").Sandbox.url'

install_in tarball @effect/sql@0.52 ioredis@5
load_entries json

cp quickstart.js quickstart.ts
cp "$root/examples/strategy-tests.ts" "$root/scripts/package/overLoopback.ts" .
typecheck() {
  "$root/node_modules/.bin/tsc" --noEmit --strict --skipLibCheck --target es2022 \
    --typeRoots "$root/node_modules/@types" --types node "$@"
}
typecheck --module nodenext quickstart.ts strategy-tests.ts overLoopback.ts

# A subpath resolves under CommonJS too, and a type error names our type.
echo 'import type { RestingOrder } from "effect-dango/Perps"; (order: RestingOrder) => order.price' >wrong.ts
(typecheck --module commonjs wrong.ts || true) | grep "does not exist on type 'RestingOrder'" >/dev/null
echo "The package installs, runs and type-checks"
