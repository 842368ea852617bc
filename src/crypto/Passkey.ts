/** Signing with a passkey, through the browser's WebAuthn. */
import { p256 } from "@noble/curves/nist.js"
import { randomBytes, utf8ToBytes } from "@noble/hashes/utils.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { SigningError } from "../errors/keys.js"
import { checkInput, refine } from "../schema/input.js"
import type { Hash } from "../schema/Scalar.js"
import { verifiedAssertion } from "./assertion.js"
import { canonicalDigest } from "./canonicalJson.js"
import { foreignError } from "./foreignError.js"
import { attempt, compressPublicKey } from "./foreignSignature.js"
import { makeSecret, trySigning } from "./makeSecret.js"
import { checkedBase64 } from "./publicKey.js"
import type * as Secret from "./Secret.js"
import { hashOf } from "./txHash.js"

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

const failure = (message: string): SigningError => new SigningError({ reason: "Failed", message })

/** Interrupting the Effect closes the prompt. */
const prompt = (
  ask: (credentials: CredentialsContainer, signal: AbortSignal) => Promise<Credential | null>,
): Effect.Effect<PublicKeyCredential, SigningError> =>
  Effect.tryPromise({
    try: async (signal) => {
      const credentials = globalThis.navigator?.credentials
      if (credentials === undefined) throw failure("Passkeys need a browser, on an https page or on localhost")
      const credential = await ask(credentials, signal)
      if (credential instanceof PublicKeyCredential) return credential
      throw failure("The browser gave no passkey")
    },
    catch: foreignError("passkey"),
  })

/** Asks the browser for a new passkey. Keep the result: its public key is not given again. */
export const create = Effect.fnUntraced(function* (
  options: PromptOptions & {
    /** What the user's passkey manager lists it as. */
    readonly userName: string
    /** The application's name. `"Dango"` by default. */
    readonly rpName?: string | undefined
  },
): Effect.fn.Return<Passkey, SigningError> {
  const { userName, rpId, rpName = "Dango", userVerification = "required" } = options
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
  const info = response instanceof AuthenticatorAttestationResponse ? attempt(() => response.getPublicKey()) : undefined
  const point = info && compressPublicKey(p256, new Uint8Array(info))
  if (!point) return yield* failure("The authenticator gave no P-256 public key. Try another one.")
  return { id, publicKey: Encoding.encodeBase64(point) }
})

/** Asks a passkey to sign a challenge. With no `id` the user picks one, which is how a returning user is found. */
export const requestSignature = Effect.fnUntraced(function* (
  challenge: Uint8Array,
  { id, rpId, userVerification = "required" }: PromptOptions & { readonly id?: string | undefined } = {},
): Effect.fn.Return<Assertion, SigningError> {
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
  if (!(response instanceof AuthenticatorAssertionResponse)) return yield* failure("The browser gave no signature")
  return {
    id: chosen,
    authenticatorData: new Uint8Array(response.authenticatorData),
    clientDataJSON: new Uint8Array(response.clientDataJSON),
    signature: new Uint8Array(response.signature),
  }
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

/** A secret that prompts the user for each signature. To trade without prompts, grant a `Session` with it. */
export const secret = (
  passkey: Passkey,
  { rpId, userVerification, requestSignature: ask, ...options }: SecretOptions = {},
): Effect.Effect<Secret.Secret, InvalidInput> =>
  Effect.flatMap(checkPasskey(passkey), (checked) =>
    makeSecret(
      { key: { secp256r1: checked.publicKey }, keyHash: keyHash(checked.id) },
      options,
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
    ),
  )
