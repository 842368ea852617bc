import type * as Effect from "effect/Effect"
import type { InvalidInput, SigningError } from "../errors/index.js"
import type { Hash } from "../schema/Scalar.js"
import type { Credential, Key, Payload, SessionInfo, SignDoc } from "../schema/Tx.js"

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
