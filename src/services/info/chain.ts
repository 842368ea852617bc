import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type * as Stream from "effect/Stream"
import type { GraphQLError, RequestError, ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { traced } from "../../internal/traced.js"
import { PositiveU32Arg } from "../../schema/codec/arguments.js"
import { Bytes, fromBase64, toBase64 } from "../../schema/codec/base64.js"
import { mapOf, omittable, snakeStruct } from "../../schema/codec/combinators.js"
import { checkInput } from "../../schema/codec/input.js"
import { Json, type JsonObject } from "../../schema/codec/Json.js"
import * as Chain from "../../schema/dango/Chain.js"
import { CountText } from "../../schema/dango/replyFields.js"
import { Address, Hash, Uint } from "../../schema/dango/Scalar.js"
import type { Operations } from "../nodeApi/operations.js"
import { collectList, collectMap, type FetchPage, pagedMap, withKey } from "../queries/contractPaging.js"
import {
  checkAddress,
  checkDenom,
  noFields,
  noneIfNotFound,
  ofDenom,
  type Read,
  readOptional,
} from "../queries/contractQuery.js"
import type { Reader } from "./reader.js"

/** Reads of the chain itself. Token amounts are in base units. */
export interface ChainReads {
  /** The chain's id and its last block. */
  readonly queryStatus: Effect.Effect<Chain.Status, RequestError>
  /** The contracts' addresses. It is read once and kept. */
  readonly appConfig: Effect.Effect<Chain.AppConfig, RequestError>
  /** The chain's owner, bank, gas price and permissions. */
  readonly config: Effect.Effect<Chain.Config, RequestError>
  /** The planned upgrade, if there is one. */
  readonly nextUpgrade: Effect.Effect<Option.Option<Chain.Upgrade>, RequestError>
  /** The upgrades so far, oldest first. */
  readonly pastUpgrades: Effect.Effect<ReadonlyArray<Chain.Upgrade>, RequestError>
  /** Runs any query in wire form, and gives the answer in wire form. */
  readonly queryApp: (request: Json) => Read<Json>
  /** Asks a contract. The answer stays in wire form unless a Schema is given. */
  readonly queryAppSmart: {
    (contract: string, msg: Json): Read<Json>
    <A, I>(contract: string, msg: Json, schema: Schema.Schema<A, I>): Read<A>
  }
  /** Runs queries against one and the same block. Each keeps its own result. */
  readonly queryAppMulti: (requests: ReadonlyArray<Json>) => Read<ReadonlyArray<Either.Either<Json, GraphQLError>>>
  /** What an address holds of one token. */
  readonly balance: (address: string, denom: string) => Read<bigint>
  /** All that an address holds, by denom. */
  readonly balances: (address: string) => Read<Readonly<Record<string, bigint>>>
  /** How much of one token exists. */
  readonly supply: (denom: string) => Read<bigint>
  /** How much of each token exists, by denom. */
  readonly supplies: Effect.Effect<Readonly<Record<string, bigint>>, RequestError>
  /** Stored code, by its hash. */
  readonly code: (codeHash: string) => Read<Option.Option<Chain.Code>>
  /** All stored code. */
  readonly codes: Stream.Stream<Chain.Code & { readonly codeHash: Hash }, RequestError>
  /** A contract's code hash, label and admin. */
  readonly contract: (address: string) => Read<Option.Option<Chain.ContractInfo>>
  /** Every contract, which includes every account. */
  readonly contracts: Stream.Stream<Chain.ContractInfo & { readonly address: Address }, RequestError>
  /** One value from a contract's storage. */
  readonly queryWasmRaw: (contract: string, key: Uint8Array) => Read<Option.Option<Uint8Array>>
  /** A range of a contract's storage, from `min` up to but not including `max`. Keys are given in base64. */
  readonly queryWasmScan: (
    contract: string,
    range?: { readonly min?: Uint8Array; readonly max?: Uint8Array; readonly limit?: number },
  ) => Read<Readonly<Record<string, Uint8Array>>>
}

const BytesArg = Schema.transform(Schema.Uint8ArrayFromSelf, Schema.String, {
  strict: false,
  decode: toBase64,
  encode: fromBase64,
})

const checkRequest = checkInput(Json, "request")
const checkRequests = checkInput(Schema.Array(Json), "requests")
const checkMsg = checkInput(Json, "msg")
const checkContract = checkInput(Address, "contract")
const checkRange = checkInput(
  Schema.Struct({
    min: Schema.optional(BytesArg),
    max: Schema.optional(BytesArg),
    limit: Schema.optional(PositiveU32Arg),
  }),
  "range",
)

const ofAddress = (address: string) => Either.all({ address: checkAddress(address) })

const readCoin = decodeReply(Schema.Struct({ amount: Uint }))
const readAmount = (reply: unknown) => Either.map(readCoin(reply), ({ amount }) => amount)
const amounts = pagedMap(Uint)
const Upgrade = snakeStruct({
  cargoVersion: Schema.String,
  gitTag: omittable(Schema.String),
  url: omittable(Schema.String),
})

export const chainReads = ({ app, multi, smart, appConfig }: Reader, node: Operations): ChainReads => {
  const ask = <A, E>(
    variant: string,
    fields: Either.Either<Json, E>,
    decode: (answer: Json) => Either.Either<A, ServerError>,
  ) => Effect.flatMap(fields, (fields) => Effect.flatMap(app(variant, fields), decode))

  const pagesOf =
    (variant: string, fields?: JsonObject): FetchPage =>
    (page) =>
      app(variant, { ...fields, ...page })

  function queryAppSmart(contract: string, msg: Json): Read<Json>
  function queryAppSmart<A, I>(contract: string, msg: Json, schema: Schema.Schema<A, I>): Read<A>
  function queryAppSmart<A, I>(contract: string, msg: Json, schema?: Schema.Schema<A, I>): Read<A | Json> {
    const answer = Effect.flatMap(Either.all([checkContract(contract), checkMsg(msg)]), (args) => smart(...args))
    const decoded: Read<A | Json> = schema === undefined ? answer : Effect.flatMap(answer, decodeReply(schema))
    return decoded.pipe(traced("Info.queryAppSmart"))
  }

  return {
    queryStatus: ask("status", noFields(), decodeReply(Chain.Status)).pipe(traced("Info.queryStatus")),
    appConfig: appConfig.pipe(traced("Info.appConfig")),
    config: ask("config", noFields(), decodeReply(Chain.Config)).pipe(traced("Info.config")),
    nextUpgrade: ask("next_upgrade", noFields(), readOptional(Chain.Upgrade)).pipe(traced("Info.nextUpgrade")),
    pastUpgrades: pagedMap(Upgrade, { keys: "index" })(pagesOf("past_upgrades")).pipe(
      withKey(CountText, (height, upgrade) => ({ height, ...upgrade })),
      collectList,
      traced("Info.pastUpgrades"),
    ),
    queryApp: (request) => Effect.flatMap(checkRequest(request), node.query).pipe(traced("Info.queryApp")),
    queryAppSmart,
    queryAppMulti: (requests) => Effect.flatMap(checkRequests(requests), multi).pipe(traced("Info.queryAppMulti")),
    balance: (address, denom) =>
      ask("balance", Either.all({ address: checkAddress(address), denom: checkDenom(denom) }), readAmount).pipe(
        traced("Info.balance"),
      ),
    balances: (address) =>
      Effect.flatMap(ofAddress(address), (fields) => collectMap(amounts(pagesOf("balances", fields)))).pipe(
        traced("Info.balances"),
      ),
    supply: (denom) => ask("supply", ofDenom(denom), readAmount).pipe(traced("Info.supply")),
    supplies: collectMap(amounts(pagesOf("supplies"))).pipe(traced("Info.supplies")),
    code: (codeHash) =>
      ask("code", Either.all({ hash: checkInput(Hash, "codeHash")(codeHash) }), decodeReply(Chain.Code)).pipe(
        noneIfNotFound,
        traced("Info.code"),
      ),
    // One code can be megabytes long.
    codes: pagedMap(Chain.Code, { pageSize: 5 })(pagesOf("codes")).pipe(
      withKey(Hash, (codeHash, code) => ({ codeHash, ...code })),
    ),
    contract: (address) =>
      ask("contract", ofAddress(address), decodeReply(Chain.ContractInfo)).pipe(
        noneIfNotFound,
        traced("Info.contract"),
      ),
    contracts: pagedMap(Chain.ContractInfo)(pagesOf("contracts")).pipe(
      withKey(Address, (address, contract) => ({ address, ...contract })),
    ),
    queryWasmRaw: (contract, key) =>
      ask(
        "wasm_raw",
        Either.all({ contract: checkContract(contract), key: checkInput(BytesArg, "key")(key) }),
        readOptional(Bytes),
      ).pipe(traced("Info.queryWasmRaw")),
    queryWasmScan: (contract, range = {}) => {
      const fields = Either.zipWith(checkContract(contract), checkRange(range), (contract, range) => ({
        contract,
        ...range,
      }))
      return ask("wasm_scan", fields, decodeReply(mapOf(Bytes))).pipe(traced("Info.queryWasmScan"))
    },
  }
}
