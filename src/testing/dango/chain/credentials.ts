import { printTimestamp } from "../perps/fixed.js"
import * as Read from "../perps/read.js"
import { base64, hash, text } from "./chainWire.js"

/** A public key in base64, or an Ethereum address. */
export interface Key {
  readonly scheme: "secp256r1" | "secp256k1" | "ethereum"
  readonly value: string
}

/** A signature, with its bytes in base64. */
export type Signature =
  | { readonly scheme: "secp256k1" | "ethereum"; readonly sig: string }
  | {
      readonly scheme: "secp256r1"
      readonly sig: string
      readonly authenticatorData: string
      readonly clientData: string
    }

/** A session grant, in the chain's spelling. */
export type SessionInfo = { readonly chain_id: string; readonly session_key: string; readonly expire_at: string }

/** A user's signature over a transaction, or over the grant of the session key that signed it. */
export interface Credential {
  readonly keyHash: string
  readonly signature: Signature
  readonly session?: { readonly info: SessionInfo; readonly sig: string }
}

/** A transaction's `data`, in the chain's spelling. */
export type Metadata = {
  readonly user_index: number
  readonly chain_id: string
  readonly nonce: number
  readonly expiry: string | undefined
}

const timestamp: Read.Reader<string> = (json, path) => printTimestamp(Read.time(json, path))

/** A key. */
export const readKey = Read.oneOf<Key>({
  secp256r1: (json, path) => ({ scheme: "secp256r1", value: base64(33)(json, path) }),
  secp256k1: (json, path) => ({ scheme: "secp256k1", value: base64(33)(json, path) }),
  ethereum: (json, path) => ({ scheme: "ethereum", value: Read.address(json, path) }),
})

/** A key in wire form. */
export const printKey = ({ scheme, value }: Key): Record<string, string> => ({ [scheme]: value })

/** A signature of any scheme. */
export const readSignature = Read.oneOf<Signature>({
  passkey: Read.struct((fields) => ({
    scheme: "secp256r1",
    authenticatorData: fields.required("authenticator_data", base64()),
    clientData: fields.required("client_data", base64()),
    sig: fields.required("sig", base64(64)),
  })),
  secp256k1: (json, path) => ({ scheme: "secp256k1", sig: base64(64)(json, path) }),
  eip712: Read.struct((fields) => {
    fields.required("typed_data", base64())
    return { scheme: "ethereum", sig: fields.required("sig", base64(65)) }
  }),
})

const standard = Read.struct(
  (fields): Credential => ({
    keyHash: fields.required("key_hash", hash),
    signature: fields.required("signature", readSignature),
  }),
)

const sessionInfo = Read.struct(
  (fields): SessionInfo => ({
    chain_id: fields.required("chain_id", text),
    session_key: fields.required("session_key", base64(33)),
    expire_at: fields.required("expire_at", timestamp),
  }),
)

/** A standard or a session credential. */
export const readCredential = Read.oneOf<Credential>({
  standard,
  session: Read.struct((fields) => ({
    ...fields.required("authorization", standard),
    session: {
      info: fields.required("session_info", sessionInfo),
      sig: fields.required("session_signature", base64(64)),
    },
  })),
})

/** A transaction's `data`. */
export const readMetadata = Read.struct(
  (fields): Metadata => ({
    user_index: fields.required("user_index", Read.u32),
    chain_id: fields.required("chain_id", text),
    nonce: fields.required("nonce", Read.u32),
    expiry: fields.optional("expiry", timestamp),
  }),
)
