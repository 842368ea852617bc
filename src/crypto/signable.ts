import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { U32Arg } from "../schema/arguments.js"
import { checkInput } from "../schema/input.js"
import { isObject, type Json } from "../schema/Json.js"
import { Hash } from "../schema/Scalar.js"
import { Key, type Payload, SessionInfo, type SignDoc } from "../schema/Tx.js"
import { oneOf } from "../schema/variants.js"
import { SignableJson } from "../schema/wireMessage.js"
import { type DangoTypedData, payloadTypedData, txTypedData } from "./dangoTypedData.js"

/** A document in the two forms that keys sign. */
export interface Signable {
  readonly json: Json
  readonly typedData: () => DangoTypedData
}

export const signableTx = (doc: SignDoc): Signable => ({ json: doc, typedData: () => txTypedData(doc) })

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
      referrer: Schema.optionalWith(U32Arg, { exact: true }),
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
    typedData: () => payloadTypedData(payload),
  }))
