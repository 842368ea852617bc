/** Dango's documents in the two forms that keys sign: JSON, and the typed data that the chain rebuilds from it. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { U32Arg } from "../schema/codec/arguments.js"
import { absentOr, oneOf } from "../schema/codec/combinators.js"
import { checkInput } from "../schema/codec/input.js"
import { isObject, type Json } from "../schema/codec/Json.js"
import { Hash } from "../schema/dango/Scalar.js"
import { Key, type Payload, SessionInfo, type SignDoc } from "../schema/dango/Tx.js"
import { SignableJson } from "../schema/dango/wireMessage.js"
import { canonicalJson } from "./canonicalJson.js"
import type { Field, Types } from "./eip712.js"

type Struct = { readonly [name: string]: string | number | ReadonlyArray<string> | Struct }

export type DangoTypedData = {
  readonly types: Types
  readonly primaryType: "Message"
  readonly domain: { readonly name: string; readonly chainId: number; readonly verifyingContract: `0x${string}` }
  readonly message: Struct
}

const fields = (types: Readonly<Record<string, string>>, present?: Struct): ReadonlyArray<Field> =>
  Object.entries(types)
    .filter(([name]) => present === undefined || name in present)
    .map(([name, type]) => ({ name, type }))

const withDomain = (types: Types): Types => ({
  EIP712Domain: fields({ name: "string", chainId: "uint256", verifyingContract: "address" }),
  ...types,
})

const typedData = (name: string, contract: string, types: Types, message: Struct): DangoTypedData => ({
  types,
  primaryType: "Message",
  // Every Dango network uses Ethereum mainnet's number here. Its own chain id is in the message.
  domain: { name, chainId: 1, verifyingContract: `0x${contract.slice(2)}` },
  message,
})

const txTypes = (extra: Readonly<Record<string, string>>): Types =>
  withDomain({
    Message: fields({ sender: "address", data: "Metadata", gas_limit: "uint32", messages: "string[]" }),
    Metadata: fields({ user_index: "uint32", chain_id: "string", nonce: "uint32", ...extra }),
  })

const lastingTx = txTypes({})
const expiringTx = txTypes({ expiry: "string" })

/** Its `types` are shared, so copy it for anyone else's code. */
export const txTypedData = ({ sender, gas_limit, messages, data }: SignDoc): DangoTypedData => {
  const { user_index, chain_id, nonce, expiry } = data
  const metadata = { user_index, chain_id, nonce, ...(expiry === undefined ? {} : { expiry }) }
  const message = { sender, data: metadata, gas_limit, messages: messages.map(canonicalJson) }
  return typedData("dango", sender, expiry === undefined ? lastingTx : expiringTx, message)
}

const arbitrary = (types: Readonly<Record<string, string>>, message: Struct): DangoTypedData =>
  typedData("DangoArbitraryMessage", `0x${"0".repeat(40)}`, withDomain({ Message: fields(types, message) }), message)

export const payloadTypedData = (payload: Payload): DangoTypedData => {
  if ("session" in payload) {
    return arbitrary({ chain_id: "string", expire_at: "string", session_key: "string" }, payload.session)
  }
  if ("registration" in payload) {
    return arbitrary(
      { chain_id: "string", key: "string", key_hash: "string", referrer: "uint32", seed: "uint32" },
      { ...payload.registration, key: canonicalJson(payload.registration.key) },
    )
  }
  return arbitrary({ message: "string" }, { message: canonicalJson(payload.message) })
}

/** A document that keys sign: as its JSON, or as the typed data of its source. */
export type Signable = { readonly json: Json } & ({ readonly doc: SignDoc } | { readonly payload: Payload })

export const signableTx = (doc: SignDoc): Signable => ({ json: doc, doc })

export const typedDataOf = (document: Signable): DangoTypedData =>
  "doc" in document ? txTypedData(document.doc) : payloadTypedData(document.payload)

// A message is hashed as the chain's documents are, so a stranger's "challenge" of that shape would spend money.
const passesForDocument = (message: Json): boolean =>
  isObject(message) &&
  ["data,gas_limit,messages,sender", "chain_id,expire_at,session_key"].includes(Object.keys(message).sort().join())

const checkPayload = checkInput(
  oneOf({
    session: SessionInfo,
    registration: Schema.Struct({
      chain_id: Schema.String,
      key: Key,
      key_hash: Hash,
      seed: U32Arg,
      referrer: absentOr(U32Arg),
    }),
    message: SignableJson.pipe(
      Schema.filter(
        (message) =>
          !passesForDocument(message) ||
          "would pass for a transaction or a session grant; if you mean that, sign it as one",
      ),
    ),
  }),
  "payload",
)

/** Checks a payload and puts it in the chain's spelling. */
export const signablePayload = (input: Payload): Either.Either<Signable, InvalidInput> =>
  Either.map(checkPayload(input), (payload) => ({
    json: "session" in payload ? payload.session : "registration" in payload ? payload.registration : payload.message,
    payload,
  }))
