import { sha256 } from "@noble/hashes/sha2.js"
import { bytesToHex } from "@noble/hashes/utils.js"
import { isObject, type Json, type JsonObject, member } from "../schema/codec/Json.js"
import { Hash } from "../schema/dango/Scalar.js"
import type { Tx } from "../schema/dango/Tx.js"
import { messageBodies } from "../schema/dango/wireMessage.js"
import { canonicalJson } from "./canonicalJson.js"
import { sha256OfText } from "./scratchHash.js"

const printFields = (object: JsonObject, order: ReadonlyArray<string>): string => {
  let members = ""
  for (const key of order) {
    if (object[key] !== undefined) members += `${members && ","}"${key}":${canonicalJson(object[key])}`
  }
  return `{${members}}`
}

const fieldOrders = Object.entries(messageBodies).flatMap(([name, schema]) =>
  "fields" in schema ? [{ name, order: Object.keys(schema.fields) }] : [],
)

const printMessage = (message: Json): string => {
  for (const { name, order } of fieldOrders) {
    const body = member(message, name)
    if (isObject(body)) return `{"${name}":${printFields(body, order)}}`
  }
  return canonicalJson(message)
}

const spelt = (digest: Uint8Array): Hash => Hash.to.make(bytesToHex(digest).toUpperCase(), { disableValidation: true })

/** The SHA-256 of some bytes, in the chain's spelling. */
export const hashOf = (bytes: Uint8Array): Hash => spelt(sha256(bytes))

/** The hash that the node will give a transaction: typed fields in their declared order, all else sorted. */
export const txHash = ({ sender, gas_limit, msgs, data, credential }: Tx): Hash =>
  spelt(
    sha256OfText(
      `{"sender":"${sender}","gas_limit":${gas_limit},"msgs":[${msgs.map(printMessage).join(",")}],` +
        `"data":${canonicalJson(data)},"credential":${canonicalJson(credential)}}`,
    ),
  )
