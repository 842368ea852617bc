/** Secrets whose key is held by someone else. Every signature that comes back is checked against the key. */
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { equalBytes } from "@noble/curves/utils.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../errors/InvalidInput.js"
import { SigningError } from "../errors/keys.js"
import { accept, checkInput, functionArg } from "../schema/input.js"
import { Address } from "../schema/Scalar.js"
import { canonicalDigest } from "./canonicalJson.js"
import type { DangoTypedData } from "./dangoTypedData.js"
import { makeTypedDataHasher, type TypedData, withDomainType } from "./eip712.js"
import { ethereumSecret } from "./ethereumSecret.js"
import { foreignError } from "./foreignError.js"
import { compressPublicKey, foreignBytes, recoverable } from "./foreignSignature.js"
import { makeSecret, type Recoverable, SecretOptions, trySigning } from "./makeSecret.js"
import { type Provider, requestSignature, selectedAccount } from "./provider.js"
import { ethereumAddress, secp256k1Identity } from "./publicKey.js"
import type * as Secret from "./Secret.js"

export type { Provider }

/** What is needed of a viem account. */
export interface Account {
  readonly address: string
  /** Typed for Dango's documents. It is also given whatever else the secret is asked to sign. */
  signTypedData(typedData: DangoTypedData): Promise<string>
}

/** A secp256k1 key in a KMS, an HSM or another process. */
export interface CustomOptions extends Secret.Options {
  /** A compressed or uncompressed point or a DER SubjectPublicKeyInfo, as bytes, hex, base64 or PEM. */
  readonly publicKey: Uint8Array | string
  /** `"secp256k1"` by default. */
  readonly scheme?: Secret.Scheme | undefined
  /** Signs the 32 bytes as they are, without hashing them again. Gives DER, r‖s or r‖s‖v. */
  readonly sign: (digest: Uint8Array) => Effect.Effect<Uint8Array, unknown> | PromiseLike<Uint8Array>
}

const verified = (
  answer: unknown,
  digest: Uint8Array,
  signer: string,
  isSigner: (compressed: Uint8Array) => boolean,
): Effect.Effect<Recoverable, SigningError> =>
  Either.fromNullable(recoverable(digest, foreignBytes(answer) ?? new Uint8Array(), isSigner), () => {
    const message = `What came back is not a signature of this document by ${signer}. Check which key is selected.`
    return new SigningError({ reason: "Failed", message })
  })

const remoteEip712 = (
  address: Address,
  options: Secret.Options,
  ask: (typedData: TypedData, digest: Uint8Array) => Effect.Effect<unknown, SigningError>,
): Effect.Effect<Secret.Secret, InvalidInput> => {
  const hash = makeTypedDataHasher()
  return ethereumSecret(
    address,
    options,
    Effect.fnUntraced(function* (typedData) {
      const digest = yield* trySigning(() => hash(typedData))
      const answer = yield* ask(withDomainType(typedData), digest.slice())
      return yield* verified(answer, digest, address, (key) => ethereumAddress(key) === address)
    }),
  )
}

const checkAddress = checkInput(Address, "address")
const checkProviderOptions = checkInput(
  Schema.Struct({ ...SecretOptions.fields, address: Schema.optional(Address) }),
  "options",
)

/**
 * An EIP-712 secret on a browser wallet. With no `address`, it asks to connect and takes the selected account.
 * Before it signs, a wallet on another network is asked to switch to the one that the typed data names:
 * for Dango, Ethereum mainnet.
 */
export const fromProvider = Effect.fnUntraced(function* (
  provider: Provider,
  options: Secret.Options & { readonly address?: string | undefined } = {},
): Effect.fn.Return<Secret.Secret, InvalidInput | SigningError> {
  const { address: given, keyHash } = yield* checkProviderOptions(options)
  if (typeof provider?.request !== "function") {
    return yield* new InvalidInput({ field: "provider", reason: "has no request method; is a wallet installed?" })
  }
  const address = given ?? (yield* selectedAccount(provider))
  return yield* remoteEip712(address, { keyHash }, (typedData) => requestSignature(provider, address, typedData))
})

/** An EIP-712 secret on a viem account. For a viem wallet client, use `fromProvider`. */
export const fromAccount = (
  account: Account,
  options: Secret.Options = {},
): Effect.Effect<Secret.Secret, InvalidInput> => {
  const signer: { signTypedData(typedData: TypedData): Promise<string> } = account
  return Effect.flatMap(checkAddress(account?.address), (address) =>
    remoteEip712(address, options, (typedData) =>
      Effect.tryPromise({
        try: () => signer.signTypedData(structuredClone(typedData)),
        catch: foreignError("account"),
      }),
    ),
  )
}

const checkCustom = checkInput(
  Schema.Struct({
    ...SecretOptions.fields,
    publicKey: accept<Uint8Array, Uint8Array | string>(
      (input) =>
        Either.fromNullable(
          compressPublicKey(secp256k1, foreignBytes(input) ?? new Uint8Array()),
          () => "expected a secp256k1 point or SubjectPublicKeyInfo, as bytes, hex, base64 or PEM",
        ),
      (bytes) => bytes,
    ),
    scheme: Schema.optional(Schema.Literal("secp256k1", "eip712")),
    sign: functionArg<CustomOptions["sign"]>(),
  }),
  "options",
)

/** A secret on any function that signs a digest. To report a refusal, fail with a `SigningError` of your own. */
export const custom = (options: CustomOptions): Effect.Effect<Secret.Secret, InvalidInput> =>
  Effect.flatMap(checkCustom(options), ({ publicKey, scheme, keyHash, sign }) => {
    const failed = foreignError("signer")
    const ask = (digest: Uint8Array): Effect.Effect<Uint8Array, SigningError> =>
      Effect.flatMap(Effect.try({ try: () => sign(digest), catch: failed }), (answer) =>
        Effect.isEffect(answer)
          ? Effect.mapError(answer, failed)
          : Effect.tryPromise({ try: () => Promise.resolve(answer), catch: failed }),
      )
    if (scheme === "eip712") return remoteEip712(ethereumAddress(publicKey), { keyHash }, (_, digest) => ask(digest))
    return makeSecret(
      secp256k1Identity(publicKey),
      { keyHash },
      Effect.fnUntraced(function* ({ json }) {
        const digest = yield* trySigning(() => canonicalDigest(json))
        const answer = yield* ask(digest.slice())
        const { signature } = yield* verified(answer, digest, "the public key", (key) => equalBytes(key, publicKey))
        return { secp256k1: Encoding.encodeBase64(signature) }
      }),
    )
  })
