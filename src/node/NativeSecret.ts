/** Secrets that sign with libsecp256k1: the same bytes, several times as fast. Needs `npm install secp256k1`. */
import * as Effect from "effect/Effect"
import { localEip712, localSecp256k1, sessionSecret } from "../crypto/localSecret.js"
import type * as Secret from "../crypto/Secret.js"
import type * as Session from "../crypto/Session.js"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { NativeUnavailable } from "../errors/keys.js"
import { loadNative } from "./nativeSigning.js"

/** `Secret.secp256k1` on libsecp256k1. */
export const secp256k1 = (
  key: Secret.KeyInput,
  options?: Secret.Options,
): Effect.Effect<Secret.Secret, InvalidInput | NativeUnavailable> =>
  Effect.flatMap(loadNative(import.meta.url), (sign) => localSecp256k1(sign, key, options))

/** `Secret.eip712` on libsecp256k1. */
export const eip712 = (
  key: Secret.KeyInput,
  options?: Secret.Options,
): Effect.Effect<Secret.Secret, InvalidInput | NativeUnavailable> =>
  Effect.flatMap(loadNative(import.meta.url), (sign) => localEip712(sign, key, options))

/** `Session.secret` on libsecp256k1. */
export const session = (granted: Session.Session): Effect.Effect<Secret.Secret, InvalidInput | NativeUnavailable> =>
  Effect.flatMap(loadNative(import.meta.url), (sign) => sessionSecret(sign, granted))
