#!/usr/bin/env bash
# Installs the package outside the checkout, from a tarball and from a git URL, and uses it as a newcomer would.
# The git URL sees only what is committed.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cd "$root"
npm pack --silent --pack-destination "$scratch" >/dev/null
tarball=$(echo "$scratch"/effect-dango-*.tgz)
npx publint --strict "$tarball"
npx attw --profile esm-only --quiet "$tarball"

use() {
  echo "Installing from $1"
  mkdir "$scratch/$1" && cd "$scratch/$1"
  echo '{ "private": true, "type": "module" }' >package.json
  npm install --silent --no-audit --no-fund "$2" effect@3.22 @effect/platform@0.97

  # The quickstart has no type annotations, so Node runs it as it stands.
  cp "$root/examples/quickstart.ts" quickstart.js
  node quickstart.js | grep "rests since block"
  npx --no effect-dango-sandbox -- --help | grep -e "--port" >/dev/null

  # Every entry but Redis must load without the optional peers.
  node --input-type=module --eval '
    import { createRequire } from "node:module"
    const { exports } = createRequire(process.cwd() + "/")("effect-dango/package.json")
    for (const path of Object.keys(exports)) if (!/redis|json/.test(path)) await import("effect-dango" + path.slice(1))
  '
}

use git "git+file://$root"
use tarball "$tarball"

cp "$root/examples/quickstart.ts" "$root/examples/strategy-tests.ts" .
typecheck() {
  "$root/node_modules/.bin/tsc" --noEmit --strict --skipLibCheck --target es2022 \
    --typeRoots "$root/node_modules/@types" --types node "$@"
}
typecheck --module nodenext quickstart.ts strategy-tests.ts

# A subpath resolves under CommonJS too, and a type error names our type.
echo 'import type { RestingOrder } from "effect-dango/Perps"; (order: RestingOrder) => order.price' >wrong.ts
(typecheck --module commonjs wrong.ts || true) | grep "does not exist on type 'RestingOrder'" >/dev/null
echo "The package installs, runs and type-checks"
