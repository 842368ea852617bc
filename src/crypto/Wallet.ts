/** Secrets whose key is held by someone else. Every signature that comes back is checked against the key. */
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { equalBytes } from "@noble/curves/utils.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../errors/InvalidInput.js"
import { SigningError } from "../errors/keys.js"
import { accept, checkInput, functionArg } from "../schema/codec/input.js"
import { Address } from "../schema/dango/Scalar.js"
import { canonicalDigest } from "./canonicalJson.js"
import type { DangoTypedData } from "./dangoDocuments.js"
import { makeTypedDataHasher, type TypedData, withDomainType } from "./eip712.js"
import { compressPublicKey, foreignBytes, foreignError, recoverable } from "./foreignSigner.js"
import { ethereumSecret, makeSecret, type Recoverable, SecretOptions, trySigning } from "./makeSecret.js"
import { ethereumAddress, secp256k1Identity } from "./publicKey.js"
import type * as Secret from "./Secret.js"

/** An EIP-1193 provider, such as `window.ethereum`: https://eips.ethereum.org/EIPS/eip-1193 */
export interface Provider {
  request(call: { readonly method: string; readonly params?: unknown }): Promise<unknown>
}

const call = (provider: Provider, method: string, params?: unknown): Effect.Effect<unknown, SigningError> =>
  Effect.tryPromise({
    try: async () => {
      const answer = await provider.request(params === undefined ? { method } : { method, params })
      // Some wallets answer with the whole JSON-RPC reply, a refusal included.
      if (Predicate.hasProperty(answer, "error") && answer.error) throw answer.error
      return Predicate.hasProperty(answer, "result") ? answer.result : answer
    },
    catch: foreignError("wallet"),
  })

const selectedAccount = (provider: Provider): Effect.Effect<Address, SigningError> =>
  Effect.flatMap(call(provider, "eth_requestAccounts"), (accounts) =>
    Either.fromOption(
      Array.isArray(accounts) ? Schema.decodeUnknownOption(Address)(accounts[0]) : Option.none(),
      () => new SigningError({ reason: "Failed", message: "The wallet shared no account. Unlock it and try again." }),
    ),
  )

/** Many wallets sign only for the network they are on. One that cannot switch is still asked to sign. */
const switchNetwork = (provider: Provider, chainId: number): Effect.Effect<unknown, SigningError> =>
  call(provider, "eth_chainId").pipe(
    Effect.flatMap((current) =>
      Number(current) === chainId
        ? Effect.void
        : call(provider, "wallet_switchEthereumChain", [{ chainId: `0x${chainId.toString(16)}` }]),
    ),
    Effect.catchIf(
      (error) => error.reason !== "Refused",
      () => Effect.void,
    ),
  )

/** A user who refuses to switch networks is not asked to sign. */
const requestSignature = Effect.fnUntraced(function* (
  provider: Provider,
  address: Address,
  typedData: TypedData,
): Effect.fn.Return<unknown, SigningError> {
  const text = yield* trySigning(() =>
    JSON.stringify(typedData, (_, value: unknown) => (typeof value === "bigint" ? value.toString() : value)),
  )
  const { chainId } = typedData.domain
  if (chainId !== undefined) yield* switchNetwork(provider, Number(chainId))
  return yield* call(provider, "eth_signTypedData_v4", [address, text])
})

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
