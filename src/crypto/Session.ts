/** Session keys: the user signs once, and a throwaway key then signs for them until it expires. */
import { secp256k1 } from "@noble/curves/secp256k1.js"
import { bytesToHex } from "@noble/hashes/utils.js"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../errors/InvalidInput.js"
import type { SigningError } from "../errors/keys.js"
import { DurationArg, NameArg, TimeArg, type TimeInput } from "../schema/codec/arguments.js"
import { accept, checkInput, describe } from "../schema/codec/input.js"
import type { JsonObject } from "../schema/codec/Json.js"
import type { Key, SessionInfo, Signature, StandardCredential } from "../schema/dango/Tx.js"
import { canonicalDigest } from "./canonicalJson.js"
import { type Signable, signablePayload, typedDataOf } from "./dangoDocuments.js"
import { hashTypedData } from "./eip712.js"
import { attempt, recoverable, verifiedAssertion } from "./foreignSigner.js"
import { expiryMillis, Grant, loadJavaScript, sessionKeyOf, sessionSecret } from "./localSecret.js"
import { readPrivateKey, reveal } from "./privateKey.js"
import { checkedBase64, ethereumAddress, keyBytes } from "./publicKey.js"
import * as Secret from "./Secret.js"
import { readFields, readJsonObject } from "./savedFile.js"

const verifyOrThrow = (key: Key, signature: Signature, document: Signable): boolean => {
  const { json } = document
  if ("ethereum" in key && "eip712" in signature) {
    const isSigner = (publicKey: Uint8Array) => ethereumAddress(publicKey) === key.ethereum
    return (
      recoverable(hashTypedData(typedDataOf(document)), checkedBase64(signature.eip712.sig), isSigner) !== undefined
    )
  }
  if ("secp256r1" in key && "passkey" in signature) {
    const assertion = {
      authenticatorData: checkedBase64(signature.passkey.authenticator_data),
      clientDataJSON: checkedBase64(signature.passkey.client_data),
      signature: checkedBase64(signature.passkey.sig),
    }
    return verifiedAssertion(keyBytes(key), canonicalDigest(json), assertion) !== undefined
  }
  if (!("secp256k1" in key && "secp256k1" in signature)) return false
  const options = { prehash: false, lowS: false }
  return secp256k1.verify(checkedBase64(signature.secp256k1), canonicalDigest(json), keyBytes(key), options)
}

/** Whether a key of any kind signed the document. */
const verifySignature = (key: Key, signature: Signature, document: Signable): boolean =>
  attempt(() => verifyOrThrow(key, signature, document)) === true

/** A session key with its grant. Until it expires it can do all that the user can, withdrawals included. */
export interface Session {
  /** The user's key that granted it. */
  readonly key: Key
  /** What the user signed. */
  readonly info: SessionInfo
  /** The user's signature. */
  readonly authorization: StandardCredential
  readonly privateKey: Redacted.Redacted<Uint8Array>
}

/** The chain that a session is for, and its end: a span from now, a time, or `"never"`. */
export type Options = { readonly chainId: string } & (
  | { readonly expiresIn: Duration.DurationInput; readonly expiresAt?: never }
  | { readonly expiresAt: TimeInput | "never"; readonly expiresIn?: never }
)

// The largest time that the chain holds: 2^128 - 1 nanoseconds.
const never = "340282366920938463463374607431.768211455"

const checkOptions = checkInput(
  Schema.Struct({
    chainId: NameArg,
    expiresIn: Schema.optional(DurationArg),
    expiresAt: Schema.optional(Schema.Union(Schema.transformLiteral("never", never), TimeArg)),
  }),
  "options",
)
const checkEnd = checkInput(TimeArg, "expiresIn")

const readOptions = Effect.fnUntraced(function* (options: Options) {
  const { chainId, expiresIn, expiresAt } = yield* checkOptions(options)
  const now = yield* Clock.currentTimeMillis
  if (expiresIn !== undefined && expiresAt === undefined) {
    const end = Duration.isFinite(expiresIn) ? new Date(now + Math.ceil(Duration.toMillis(expiresIn))) : never
    return { chain_id: chainId, expire_at: yield* checkEnd(end) }
  }
  if (expiresIn !== undefined || expiresAt === undefined) {
    return yield* new InvalidInput({ field: "options", reason: "give exactly one of expiresIn and expiresAt" })
  }
  if (expiryMillis(expiresAt) <= now) return yield* new InvalidInput({ field: "expiresAt", reason: "has passed" })
  return { chain_id: chainId, expire_at: expiresAt }
})

/**
 * Makes a new key and has `granter` sign for it. Nothing is sent: the grant travels with each transaction.
 *
 * @example
 * ```ts
 * const session = yield* Session.create(secret, { chainId: "dango-1", expiresIn: "8 hours" })
 * const client = Dango.layer({ url, secret: Session.secret(session) })
 * ```
 */
export const create = Effect.fn("Session.create")(function* (
  granter: Secret.Secret,
  options: Options,
): Effect.fn.Return<Session, InvalidInput | SigningError> {
  const cannotGrant = () => new InvalidInput({ field: "granter", reason: "a session cannot grant another session" })
  if (typeof granter?.signArbitrary !== "function") {
    return yield* new InvalidInput({ field: "granter", reason: `expected a Secret, got ${describe(granter)}` })
  }
  if (granter.session !== undefined) return yield* cannotGrant()
  const privateKey = yield* Secret.randomKey()
  const info = { ...(yield* readOptions(options)), session_key: sessionKeyOf(Redacted.value(privateKey)) }
  const credential = yield* granter.signArbitrary({ session: info })
  if (!("standard" in credential)) return yield* cannotGrant()
  return { key: granter.key, info, authorization: credential.standard, privateKey }
})

/** The secret that signs with a session. Once `Clock` reaches its expiry, it fails with the reason `Expired`. */
export const secret = (session: Session): Effect.Effect<Secret.Secret, InvalidInput> =>
  Effect.flatMap(loadJavaScript(), (sign) => sessionSecret(sign, session))

const version = 1

const Version1 = Schema.Struct({
  version: Schema.Literal(version),
  ...Grant.fields,
  privateKey: Schema.propertySignature(Schema.String).pipe(Schema.fromKey("private_key")),
})

const fromSaved = (json: unknown): Either.Either<Session, string> =>
  Either.gen(function* () {
    if (Predicate.hasProperty(json, "version") && typeof json.version === "number" && json.version > version) {
      return yield* Either.left(`it has format version ${json.version}; upgrade effect-dango to open it`)
    }
    if (Predicate.hasProperty(json, "version") && json.version !== version) {
      return yield* Either.left(`its version must be the number ${version}`)
    }
    const { key, info, authorization, ...rest } = yield* readFields(Version1, json)
    const privateKey = Either.getOrUndefined(readPrivateKey(rest.privateKey))
    if (privateKey === undefined || sessionKeyOf(privateKey) !== info.session_key) {
      return yield* Either.left("its private_key is not the one that was granted")
    }
    const grant = yield* Either.mapLeft(signablePayload({ session: info }), () => "its info is damaged")
    if (!verifySignature(key, authorization.signature, grant)) {
      return yield* Either.left("its authorization does not match its key and info; it has been edited")
    }
    return { key, info, authorization, privateKey: Redacted.make(privateKey) }
  })

const toSaved = ({ key, info, authorization, privateKey }: Session): JsonObject => ({
  version,
  key,
  info,
  authorization,
  private_key: bytesToHex(Redacted.value(privateKey)),
})

/** The versioned form that `save` writes, for stores that take a Schema. Its encoded side holds the private key. */
export const Saved: Schema.Schema<Session, unknown> = accept<Session, unknown>(fromSaved, toSaved)

/** The session as JSON text. The private key is in it unencrypted, so store it as you would a password. */
export const save = (session: Session): Redacted.Redacted<string> =>
  Redacted.make(JSON.stringify(toSaved(session), null, 2))

/** Opens what this or any earlier release saved, and checks the grant's signature. An expired session still opens. */
export const load = (
  contents: string | Uint8Array | Redacted.Redacted<string | Uint8Array>,
): Effect.Effect<Session, InvalidInput> =>
  Effect.suspend(() =>
    readJsonObject(reveal(contents)).pipe(
      Either.flatMap(fromSaved),
      Either.mapLeft((reason) => new InvalidInput({ field: "session", reason })),
    ),
  )
