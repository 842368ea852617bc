import { createRequire } from "node:module"
import * as Effect from "effect/Effect"
import type { SignDigest } from "../crypto/localSecret.js"
import { NativeUnavailable } from "../errors/keys.js"

/** libsecp256k1 as the module at `from` resolves it. The package's main entry would fall back to JavaScript in silence. */
export const loadNative = (from: string | URL): Effect.Effect<SignDigest, NativeUnavailable> =>
  Effect.try({
    try: () => {
      const bindings: { readonly ecdsaSign: SignDigest } = createRequire(from)("secp256k1/bindings")
      return bindings.ecdsaSign.bind(bindings)
    },
    catch: (cause) => new NativeUnavailable({ cause }),
  })
