/** Keys that sign for a user. `Mnemonic`, `Wallet`, `Passkey` and `Session` make secrets too. */
import { secp256k1 as curve } from "@noble/curves/secp256k1.js"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { InvalidInput } from "../errors/InvalidInput.js"
import type { SigningError } from "../errors/keys.js"
import type { Address, Hash } from "../schema/dango/Scalar.js"
import type { Credential, Key, Payload, SessionInfo, SignDoc } from "../schema/dango/Tx.js"
import type { TypedData } from "./eip712.js"
import { loadJavaScript, localEip712, localSecp256k1 } from "./localSecret.js"

export type { TypedData }

/** An Ethereum key that signs any EIP-712 typed data. */
export interface TypedDataSigner {
  /** In lower case. */
  readonly address: Address
  /** Gives r‖s‖v in hex, with a low s and a v of 27 or 28, as `eth_signTypedData_v4` does. */
  readonly signTypedData: (typedData: TypedData) => Effect.Effect<`0x${string}`, SigningError>
}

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
  /** Present on an EIP-712 secret. `typedDataSigner` gives it with the key's address. */
  readonly signTypedData?: TypedDataSigner["signTypedData"] | undefined
}

/** How a secp256k1 key signs: over the canonical JSON, or over typed data as an Ethereum wallet does. */
export type Scheme = "secp256k1" | "eip712"

/** A private key: 32 bytes, or hex as it was pasted, with or without `0x`; plain or `Redacted`. */
export type KeyInput = Uint8Array | string | Redacted.Redacted<Uint8Array | string>

/** What every kind of secret takes. */
export interface Options {
  /** The hash that the key was registered under, where that is not the usual one. */
  readonly keyHash?: string | undefined
}

/** A secret that signs the SHA-256 of the canonical JSON. */
export const secp256k1 = (key: KeyInput, options?: Options): Effect.Effect<Secret, InvalidInput> =>
  Effect.flatMap(loadJavaScript(), (sign) => localSecp256k1(sign, key, options))

/**
 * A secret that signs EIP-712 typed data, and is known to the chain by its Ethereum address.
 *
 * @example
 * ```ts
 * const secret = yield* Secret.eip712(yield* Config.redacted("PRIVATE_KEY"))
 * ```
 */
export const eip712 = (key: KeyInput, options?: Options): Effect.Effect<Secret, InvalidInput> =>
  Effect.flatMap(loadJavaScript(), (sign) => localEip712(sign, key, options))

/** The Ethereum side of an EIP-712 secret, whether its key is here, in a wallet or in a signing service. */
export const typedDataSigner = (secret: Secret): Effect.Effect<TypedDataSigner, InvalidInput> => {
  const signTypedData = secret?.signTypedData?.bind(secret)
  if (signTypedData !== undefined && "ethereum" in secret.key) {
    return Effect.succeed({ address: secret.key.ethereum, signTypedData })
  }
  const reason = "expected one that signs typed data, such as Secret.eip712, Mnemonic.eip712 or a Wallet gives"
  return Effect.fail(new InvalidInput({ field: "secret", reason }))
}

/** A new private key from the system's secure generator, to keep with `Keystore.encrypt`. */
export const randomKey = (): Effect.Effect<Redacted.Redacted<Uint8Array>> =>
  Effect.sync(() => Redacted.make(curve.utils.randomSecretKey()))

/** A secret on a new key that cannot be read back, for tests. Use `randomKey` for a key that will hold money. */
export const random = (scheme: Scheme = "secp256k1"): Effect.Effect<Secret> =>
  Effect.orDie(Effect.flatMap(randomKey(), (key) => (scheme === "eip712" ? eip712(key) : secp256k1(key))))
