import { secp256k1 } from "@noble/curves/secp256k1.js"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import * as Predicate from "effect/Predicate"
import type * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../errors/InvalidInput.js"
import { SigningError } from "../errors/keys.js"
import { checkInput, describe } from "../schema/input.js"
import type { Json } from "../schema/Json.js"
import { Timestamp } from "../schema/Scalar.js"
import { type Credential, Key, SessionInfo, StandardCredential } from "../schema/Tx.js"
import { canonicalDigest } from "./canonicalJson.js"
import type { SignDigest } from "./localSecret.js"
import { trySigning } from "./makeSecret.js"
import { readPrivateKey } from "./privateKey.js"
import type { Secret } from "./Secret.js"
import { signablePayload } from "./signable.js"

/** The public part of a session. */
export const Grant = Schema.Struct({ key: Key, info: SessionInfo, authorization: StandardCredential })

type Granted = typeof Grant.Type & { readonly privateKey: Redacted.Redacted<Uint8Array> }

const checkGrant = checkInput(Grant, "session")

export const sessionKeyOf = (privateKey: Uint8Array): string =>
  Encoding.encodeBase64(secp256k1.getPublicKey(privateKey))

export const expiryMillis = (expireAt: string): number => Schema.decodeSync(Timestamp)(expireAt).epochMillis

export const sessionSecret = Effect.fnUntraced(function* (
  signDigest: SignDigest,
  session: Granted,
): Effect.fn.Return<Secret, InvalidInput> {
  if (!Predicate.hasProperty(session, "privateKey")) {
    return yield* new InvalidInput({ field: "session", reason: "expected what Session.create or Session.load gives" })
  }
  const { privateKey: redacted, ...grant } = session
  const { key, info, authorization } = yield* checkGrant(grant)
  const privateKey = yield* readPrivateKey(redacted)
  if (sessionKeyOf(privateKey) !== info.session_key) {
    return yield* new InvalidInput({ field: "session", reason: "its private key is not the one that was granted" })
  }
  const expiry = expiryMillis(info.expire_at)

  const sign = (json: Json): Effect.Effect<Credential, SigningError> =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => {
      if (now >= expiry) {
        const message = `The session expired at ${new Date(expiry).toISOString()}. Grant a new one with Session.create.`
        return new SigningError({ reason: "Expired", message })
      }
      return trySigning(() => {
        const session_signature = Encoding.encodeBase64(signDigest(canonicalDigest(json), privateKey).signature)
        return { session: { session_info: info, session_signature, authorization } }
      })
    })

  return {
    key,
    keyHash: authorization.key_hash,
    session: info,
    signTx: (doc) => {
      if (doc.data.chain_id === info.chain_id) return sign(doc)
      const message = `The session was granted for chain ${describe(info.chain_id)}, not ${describe(doc.data.chain_id)}`
      return new SigningError({ reason: "Failed", message })
    },
    signArbitrary: (payload) =>
      signablePayload(payload).pipe(
        Either.filterOrLeft(
          () => "message" in payload,
          () =>
            new InvalidInput({ field: "payload", reason: "only the user's own key can grant a session or register" }),
        ),
        Effect.flatMap(({ json }) => sign(json)),
      ),
  }
})
