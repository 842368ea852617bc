/** Keys that sign for a user. `Mnemonic`, `Wallet`, `Passkey` and `Session` make secrets too. */
import { secp256k1 as curve } from "@noble/curves/secp256k1.js"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type { InvalidInput, SigningError } from "../errors/index.js"
import type { Hash } from "../schema/Scalar.js"
import type { Credential, Key, Payload, SessionInfo, SignDoc } from "../schema/Tx.js"
import { loadJavaScript, localEip712, localSecp256k1 } from "./localSecret.js"

/** Something that signs for a user. It holds no account and no nonce; a `Signer` adds those. */
export interface Secret {
  /** The public key that the account factory stores. For a session, the key that granted it. */
  readonly key: Key
  /** The name under which the user holds that key. */
  readonly keyHash: Hash
  /** Present on a session key, which has its own nonce window. */
  readonly session?: SessionInfo | undefined
  /** Signs a transaction that is already in the chain's spelling. */
  readonly signTx: (doc: SignDoc) => Effect.Effect<Credential, SigningError>
  /** Signs a session grant, a registration, or any other message. */
  readonly signArbitrary: (payload: Payload) => Effect.Effect<Credential, SigningError | InvalidInput>
}

/** How a secp256k1 key signs: over the canonical JSON, or over typed data as an Ethereum wallet does. */
export type Scheme = "secp256k1" | "eip712"

/** A private key: 32 bytes, or hex with or without `0x`, plain or `Redacted`. */
export type KeyInput = Uint8Array | string | Redacted.Redacted<Uint8Array | string>

/** What every kind of secret takes. */
export interface Options {
  /** The hash that the key was registered under, where that is not the usual one. */
  readonly keyHash?: string | undefined
}

/** A secret that signs the SHA-256 of the canonical JSON. */
export const secp256k1 = (key: KeyInput, options?: Options): Effect.Effect<Secret, InvalidInput> =>
  Effect.flatMap(loadJavaScript(), (sign) => localSecp256k1(sign, key, options))

/** A secret that signs EIP-712 typed data, and is known to the chain by its Ethereum address. */
export const eip712 = (key: KeyInput, options?: Options): Effect.Effect<Secret, InvalidInput> =>
  Effect.flatMap(loadJavaScript(), (sign) => localEip712(sign, key, options))

/** A new private key from the system's secure generator, to keep with `Keystore.encrypt`. */
export const randomKey = (): Effect.Effect<Redacted.Redacted<Uint8Array>> =>
  Effect.sync(() => Redacted.make(curve.utils.randomSecretKey()))

/** A secret on a new key that cannot be read back, for tests. Use `randomKey` for a key that will hold money. */
export const random = (scheme: Scheme = "secp256k1"): Effect.Effect<Secret> =>
  Effect.orDie(Effect.flatMap(randomKey(), (key) => (scheme === "eip712" ? eip712(key) : secp256k1(key))))
