/** Signing with a passkey, through the browser's WebAuthn. */
import { p256 } from "@noble/curves/nist.js"
import { bytesToHex, hexToBytes, randomBytes, utf8ToBytes } from "@noble/hashes/utils.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { SigningError } from "../errors/keys.js"
import { checkInput, functionArg, refine } from "../schema/codec/input.js"
import { Hash } from "../schema/dango/Scalar.js"
import { canonicalDigest } from "./canonicalJson.js"
import {
  attempt,
  compressPublicKey,
  foreignBytes,
  foreignError,
  type SignedData,
  verifiedAssertion,
} from "./foreignSigner.js"
import { makeSecret, trySigning } from "./makeSecret.js"
import { checkedBase64 } from "./publicKey.js"
import type * as Secret from "./Secret.js"
import { hashOf } from "./txHash.js"

// A password manager's extension answers the prompt with plain objects, so no class is asked for.
type Response = Readonly<Record<string, unknown>>

const failure = (message: string): SigningError => new SigningError({ reason: "Failed", message })

/** Gives the credential's id, in base64url, and its response. Interrupting the Effect closes the prompt. */
const prompt = (
  ask: (credentials: CredentialsContainer, signal: AbortSignal) => Promise<unknown>,
): Effect.Effect<{ readonly id: string; readonly response: Response }, SigningError> =>
  Effect.tryPromise({
    try: async (signal) => {
      const credentials = globalThis.navigator?.credentials
      if (credentials === undefined) throw failure("Passkeys need a browser, on an https page or on localhost")
      const credential = await ask(credentials, signal)
      const { id, rawId, response }: Response = Predicate.isRecord(credential) ? credential : {}
      const name = typeof id === "string" ? id : Encoding.encodeBase64Url(foreignBytes(rawId) ?? "")
      if (name === "" || !Predicate.isRecord(response)) throw failure("The browser gave no passkey")
      return { id: name.replace(/=+$/, "").replaceAll("+", "-").replaceAll("/", "_"), response }
    },
    catch: foreignError("passkey"),
  })

// The x and y of a COSE key, in the canonical CBOR that authenticators must write (RFC 9053, section 7.1.1).
const coseCoordinates = /215820([\da-f]{64})225820([\da-f]{64})/

/** A new credential's compressed public key. An extension may lack `getPublicKey`, but not the attestation. */
const publicKeyOf = (response: Response): Uint8Array | undefined => {
  const { getPublicKey, attestationObject } = response
  const info = foreignBytes(typeof getPublicKey === "function" ? attempt(() => getPublicKey.call(response)) : undefined)
  const [, x = "", y = ""] = coseCoordinates.exec(bytesToHex(foreignBytes(attestationObject) ?? new Uint8Array())) ?? []
  return (info && compressPublicKey(p256, info)) ?? compressPublicKey(p256, hexToBytes(`04${x}${y}`))
}

const signedDataOf = (response: Response): SignedData | undefined => {
  const authenticatorData = foreignBytes(response.authenticatorData)
  const clientDataJSON = foreignBytes(response.clientDataJSON)
  const signature = foreignBytes(response.signature)
  return authenticatorData && clientDataJSON && signature && { authenticatorData, clientDataJSON, signature }
}

/** A passkey's public half. It holds nothing secret, and may be stored anywhere. */
export const Passkey = Schema.Struct({
  /** The credential's id, in base64url. */
  id: Schema.String.pipe(Schema.pattern(/^[\w-]+$/, { message: () => "expected base64url without padding" })),
  /** The compressed P-256 point, in base64. */
  publicKey: refine(Schema.String, Schema.String, {
    expected: "a P-256 public key in base64",
    decode: (text) => {
      const point = attempt(() => compressPublicKey(p256, checkedBase64(text)))
      return point && Encoding.encodeBase64(point)
    },
    encode: (text) => text,
  }),
})
export type Passkey = typeof Passkey.Type

/** What an authenticator answers. */
export interface Assertion {
  /** The id of the credential that signed, in base64url. */
  readonly id: string
  readonly authenticatorData: Uint8Array
  readonly clientDataJSON: Uint8Array
  /** DER, as browsers give it, or r‖s. */
  readonly signature: Uint8Array
}

/** What every prompt takes. */
export interface PromptOptions {
  /** The domain that the passkey belongs to. By default, the page's host. */
  readonly rpId?: string | undefined
  /** Whether the user must unlock the authenticator. `"required"` by default. */
  readonly userVerification?: "required" | "preferred" | "discouraged" | undefined
}

// The COSE number of ECDSA on P-256 with SHA-256, the one algorithm that the chain verifies.
const es256 = -7

const promptFields = {
  rpId: Schema.optional(Schema.NonEmptyString),
  userVerification: Schema.optional(Schema.Literal("required", "preferred", "discouraged")),
}

const checkCreate = checkInput(
  Schema.Struct({ ...promptFields, userName: Schema.String, rpName: Schema.optional(Schema.String) }),
  "options",
)
const checkRequest = checkInput(Schema.Struct({ ...promptFields, id: Schema.optional(Schema.String) }), "options")

/** A prompt's only error is `SigningError`, so bad options are one too. */
const orFailure = <A>(checked: Either.Either<A, InvalidInput>): Either.Either<A, SigningError> =>
  Either.mapLeft(checked, ({ message }) => failure(message))

/** Asks the browser for a new passkey. Keep the result: its public key is not given again. */
export const create = Effect.fnUntraced(function* (
  options: PromptOptions & {
    /** What the user's passkey manager lists it as. */
    readonly userName: string
    /** The application's name. `"Dango"` by default. */
    readonly rpName?: string | undefined
  },
): Effect.fn.Return<Passkey, SigningError> {
  const { userName, rpId, rpName = "Dango", userVerification = "required" } = yield* orFailure(checkCreate(options))
  const { id, response } = yield* prompt((credentials, signal) =>
    credentials.create({
      signal,
      publicKey: {
        challenge: Uint8Array.from(randomBytes(32)),
        rp: { name: rpName, ...(rpId === undefined ? {} : { id: rpId }) },
        // A random handle, since an authenticator replaces the passkey that has the same one.
        user: { id: Uint8Array.from(randomBytes(32)), name: userName, displayName: userName },
        pubKeyCredParams: [{ type: "public-key", alg: es256 }],
        authenticatorSelection: { residentKey: "preferred", userVerification },
      },
    }),
  )
  const point = publicKeyOf(response)
  if (!point) return yield* failure("The authenticator gave no P-256 public key. Try another one.")
  return { id, publicKey: Encoding.encodeBase64(point) }
})

/** Asks a passkey to sign a challenge. With no `id` the user picks one, which is how a returning user is found. */
export const requestSignature = Effect.fnUntraced(function* (
  challenge: Uint8Array,
  options: PromptOptions & { readonly id?: string | undefined } = {},
): Effect.fn.Return<Assertion, SigningError> {
  const { id, rpId, userVerification = "required" } = yield* orFailure(checkRequest(options))
  const allowed = yield* Either.mapLeft(Either.all(id === undefined ? [] : [Encoding.decodeBase64Url(id)]), () =>
    failure("The passkey's id is not base64url"),
  )
  const { id: chosen, response } = yield* prompt((credentials, signal) =>
    credentials.get({
      signal,
      publicKey: {
        challenge: Uint8Array.from(challenge),
        allowCredentials: allowed.map((bytes) => ({ type: "public-key", id: Uint8Array.from(bytes) })),
        userVerification,
        ...(rpId === undefined ? {} : { rpId }),
      },
    }),
  )
  const signed = signedDataOf(response)
  return signed === undefined ? yield* failure("The browser gave no signature") : { id: chosen, ...signed }
})

const rawSignature = (passkey: Passkey, challenge: Uint8Array, assertion: Assertion): Uint8Array | undefined =>
  attempt(() => verifiedAssertion(checkedBase64(passkey.publicKey), challenge, assertion))

/** Whether this passkey signed this challenge. Like the chain, it does not look at the origin or the counter. */
export const verify = (passkey: Passkey, challenge: Uint8Array, assertion: Assertion): boolean =>
  rawSignature(passkey, challenge, assertion) !== undefined

/** The hash that a passkey is registered under, from its credential's id. */
export const keyHash = (id: string): Hash => hashOf(utf8ToBytes(id))

/** How a passkey's secret asks for signatures. */
export interface SecretOptions extends PromptOptions, Secret.Options {
  /** Takes the place of the browser's prompt, as in a native app. */
  readonly requestSignature?: ((challenge: Uint8Array) => Effect.Effect<Assertion, SigningError>) | undefined
}

const checkPasskey = checkInput(Passkey, "passkey")
const checkSecretOptions = checkInput(
  Schema.Struct({
    ...promptFields,
    keyHash: Schema.optional(Hash),
    requestSignature: Schema.optional(functionArg<NonNullable<SecretOptions["requestSignature"]>>()),
  }),
  "options",
)

/** A secret that prompts the user for each signature. To trade without prompts, grant a `Session` with it. */
export const secret = (passkey: Passkey, options: SecretOptions = {}): Effect.Effect<Secret.Secret, InvalidInput> =>
  Effect.flatMap(Either.all([checkPasskey(passkey), checkSecretOptions(options)]), ([checked, settings]) => {
    const { rpId, userVerification, requestSignature: ask } = settings
    return makeSecret(
      { key: { secp256r1: checked.publicKey }, keyHash: keyHash(checked.id) },
      { keyHash: settings.keyHash },
      Effect.fnUntraced(function* ({ json }) {
        const challenge = yield* trySigning(() => canonicalDigest(json))
        const assertion = yield* ask?.(challenge.slice()) ??
          requestSignature(challenge, { id: checked.id, rpId, userVerification })
        const signature = rawSignature(checked, challenge, assertion)
        if (signature === undefined) {
          return yield* failure(
            "What came back is not this passkey's signature of this document. Check its public key.",
          )
        }
        return {
          passkey: {
            authenticator_data: Encoding.encodeBase64(assertion.authenticatorData),
            client_data: Encoding.encodeBase64(assertion.clientDataJSON),
            sig: Encoding.encodeBase64(signature),
          },
        }
      }),
    )
  })
