import type { Json, JsonObject } from "../../../schema/codec/Json.js"
import type { Funds } from "../contract.js"
import * as Read from "../perps/read.js"
import { canonical, hashOf } from "./canonical.js"
import { anyJson, base64, coins, count, hash, mapOf, matching, printCoins, text } from "./chainWire.js"
import { type GasLimit, gasOf, readGasLimit } from "./gasLimit.js"

/** What a message asks for. */
export type Action =
  | { readonly kind: "execute"; readonly contract: string; readonly msg: Json; readonly funds: Funds }
  | { readonly kind: "transfer"; readonly transfers: ReadonlyMap<string, Funds> }
  | { readonly kind: "upload"; readonly code: string }
  | { readonly kind: "instantiate" | "migrate" | "configure" | "upgrade" }

/** A message, with its body as the node prints it: fields in their declared order, and no empty ones. */
export type Message = Action & { readonly body: JsonObject }

/** A transaction as the node holds it. */
export interface Tx {
  readonly sender: string
  readonly gasLimit: GasLimit
  readonly msgs: ReadonlyArray<Message>
  readonly data: Json
  readonly credential: Json
}

/** The gas that a simulation may use. */
export const simulationGas = 100_000_000

/** A call of a contract. */
export const executeMessage = (contract: string, msg: Json, funds: Funds = new Map()): Message => ({
  kind: "execute",
  contract,
  msg,
  funds,
  body: { contract, msg, funds: printCoins(funds) },
})

/** Coins by recipient, as the node prints them. */
export const printTransfers = (transfers: ReadonlyMap<string, Funds>): JsonObject =>
  Object.fromEntries([...transfers].map(([to, funds]) => [to, printCoins(funds)]))

const present = (body: JsonObject): JsonObject => Object.fromEntries(Read.members(body))

const label = matching(/^.{1,128}$/s, "1 to 128 characters")

const message = Read.oneOf<Message>({
  execute: Read.struct((fields) =>
    executeMessage(
      fields.required("contract", Read.address),
      fields.required("msg", anyJson),
      fields.required("funds", coins),
    ),
  ),
  transfer: (json, path) => {
    const transfers = mapOf(Read.address, coins)(json, path)
    return { kind: "transfer", transfers, body: printTransfers(transfers) }
  },
  upload: Read.struct((fields) => {
    const code = fields.required("code", base64())
    return { kind: "upload", code, body: { code } }
  }),
  instantiate: Read.struct((fields) => ({
    kind: "instantiate",
    body: present({
      code_hash: fields.required("code_hash", hash),
      msg: fields.required("msg", anyJson),
      salt: fields.required("salt", base64()),
      label: fields.optional("label", label),
      admin: fields.optional("admin", Read.address),
      funds: printCoins(fields.required("funds", coins)),
    }),
  })),
  migrate: Read.struct((fields) => ({
    kind: "migrate",
    body: {
      contract: fields.required("contract", Read.address),
      new_code_hash: fields.required("new_code_hash", hash),
      msg: fields.required("msg", anyJson),
    },
  })),
  configure: Read.struct((fields) => ({
    kind: "configure",
    body: present({
      new_cfg: fields.optional("new_cfg", anyJson),
      new_app_cfg: fields.optional("new_app_cfg", anyJson),
    }),
  })),
  upgrade: Read.struct((fields) => ({
    kind: "upgrade",
    body: present({
      height: fields.required("height", count),
      cargo_version: fields.required("cargo_version", text),
      git_tag: fields.optional("git_tag", text),
      url: fields.optional("url", text),
    }),
  })),
})

/** One message or more. */
export const readMessages: Read.Reader<ReadonlyArray<Message>> = Read.nonEmptyArray(message)

const unsignedFields = (fields: Read.Fields): Pick<Tx, "sender" | "msgs" | "data"> => ({
  sender: fields.required("sender", Read.address),
  msgs: fields.required("msgs", readMessages),
  data: fields.required("data", anyJson),
})

/** A transaction to simulate. */
export const readUnsignedTx: Read.Reader<Tx> = Read.struct((fields) => ({
  ...unsignedFields(fields),
  gasLimit: simulationGas,
  credential: null,
}))

/** A transaction to broadcast. */
export const readTx: Read.Reader<Tx> = Read.struct((fields) => ({
  ...unsignedFields(fields),
  gasLimit: fields.required("gas_limit", readGasLimit),
  credential: fields.required("credential", anyJson),
}))

/** A message in wire form. */
export const printMessage = ({ kind, body }: Message): JsonObject => ({ [kind]: body })

/** A transaction in wire form. */
export const printTx = (tx: Tx): JsonObject => ({
  sender: tx.sender,
  gas_limit: tx.gasLimit,
  msgs: tx.msgs.map(printMessage),
  data: tx.data,
  credential: tx.credential,
})

const messageText = ({ kind, body }: Message): string => {
  const fields = Read.members(body).map(([name, value]) => `"${name}":${canonical(value)}`)
  return `{"${kind}":{${fields.join(",")}}}`
}

/** The hash of the node's own print of a transaction: struct fields in their declared order, all else sorted. */
export const txHash = (tx: Tx): string =>
  hashOf(
    `{"sender":"${tx.sender}","gas_limit":${gasOf(tx.gasLimit)},"msgs":[${tx.msgs.map(messageText).join(",")}],` +
      `"data":${canonical(tx.data)},"credential":${canonical(tx.credential)}}`,
  )
