/**
 * The documents that are signed. They stay in wire form, snake_case included, because their exact
 * spelling is what the signature covers.
 */

import * as Schema from "effect/Schema"
import { U32Arg } from "../codec/arguments.js"
import { base64Of } from "../codec/base64.js"
import type { Named, NamedUnion } from "../codec/combinators.js"
import { absentOr } from "../codec/combinators.js"
import type { Json } from "../codec/Json.js"
import type { Message } from "./Message.js"
import { Address, Hash } from "./Scalar.js"

/** A public key, as the account factory stores it. */
export const Key = Schema.Union(
  Schema.Struct({ secp256k1: base64Of(33) }),
  Schema.Struct({ secp256r1: base64Of(33) }),
  Schema.Struct({ ethereum: Address }),
)
export type Key = NamedUnion<typeof Key.Type>

/** A signature by one of a user's keys. */
export const Signature = Schema.Union(
  Schema.Struct({ secp256k1: base64Of(64) }),
  Schema.Struct({ eip712: Schema.Struct({ typed_data: Schema.String, sig: base64Of(65) }) }),
  Schema.Struct({
    passkey: Schema.Struct({ authenticator_data: Schema.String, client_data: Schema.String, sig: base64Of(64) }),
  }),
)
export type Signature = NamedUnion<typeof Signature.Type>

/** A signature with the hash that names its key. */
export const StandardCredential = Schema.Struct({ key_hash: Hash, signature: Signature })
export type StandardCredential = Named<typeof StandardCredential.Type>

/** What a user signs to let a session key act for them. `expire_at` is decimal seconds. */
export const SessionInfo = Schema.Struct({
  chain_id: Schema.String,
  session_key: base64Of(33),
  expire_at: Schema.String.pipe(Schema.pattern(/^(0|[1-9]\d{0,29})(\.\d{0,8}[1-9])?$/)),
})
export type SessionInfo = Named<typeof SessionInfo.Type>

/** The proof that an account's owner, or a session key of theirs, signed. */
export const Credential = Schema.Union(
  Schema.Struct({ standard: StandardCredential }),
  Schema.Struct({
    session: Schema.Struct({
      session_info: SessionInfo,
      session_signature: base64Of(64),
      authorization: StandardCredential,
    }),
  }),
)
export type Credential = NamedUnion<typeof Credential.Type>

/** A transaction's `data`. `expiry` is decimal seconds, and is left out when there is none. */
export const Metadata = Schema.Struct({
  user_index: U32Arg,
  chain_id: Schema.String,
  nonce: U32Arg,
  expiry: absentOr(SessionInfo.fields.expire_at),
})
export type Metadata = Named<typeof Metadata.Type>

/** What a new user signs to register. */
export type RegisterUserData = {
  readonly chain_id: string
  readonly key: Key
  readonly key_hash: string
  readonly seed: number
  readonly referrer?: number
}

/** What is simulated. */
export type UnsignedTx = {
  readonly sender: string
  readonly msgs: ReadonlyArray<Message>
  readonly data: Metadata | null
}

/** What is signed. */
export type SignDoc = {
  readonly sender: string
  readonly gas_limit: number
  readonly messages: ReadonlyArray<Message>
  readonly data: Metadata
}

/** What is broadcast. Only a registration has `null` for its data and credential. */
export type Tx = UnsignedTx & {
  readonly gas_limit: number
  readonly credential: Credential | null
}

/** Anything but a transaction that a key can sign. */
export type Payload =
  { readonly session: SessionInfo } | { readonly registration: RegisterUserData } | { readonly message: Json }
