import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import type * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { GraphQLError, RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { mapEither } from "../../internal/mapEither.js"
import { traced } from "../../internal/traced.js"
import { PositiveU32Arg } from "../../schema/codec/arguments.js"
import { mapOf, omittable, snakeStruct } from "../../schema/codec/combinators.js"
import { checkInput } from "../../schema/codec/input.js"
import { Json } from "../../schema/codec/Json.js"
import * as Chain from "../../schema/dango/Chain.js"
import { Address, CountText, Hash, Uint } from "../../schema/dango/Scalar.js"
import type { Operations } from "../nodeApi/operations.js"
import { checkAddress, checkDenom, noneIfNotFound, optional, type Read } from "../queries/contractQuery.js"
import { collectMap, type FetchPage, pagedMap } from "../queries/paging.js"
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

const Bytes = Schema.transform(Schema.Uint8ArrayFromSelf, Schema.String, {
  strict: false,
  decode: Encoding.encodeBase64,
  encode: (text) => Either.getOrUndefined(Encoding.decodeBase64(text)),
})

const checkRequest = checkInput(Json, "request")
const checkRequests = checkInput(Schema.Array(Json), "requests")
const checkMsg = checkInput(Json, "msg")
const checkContract = checkInput(Address, "contract")
const checkCodeHash = checkInput(Hash, "codeHash")
const checkKey = checkInput(Bytes, "key")
const checkRange = checkInput(
  Schema.Struct({ min: Schema.optional(Bytes), max: Schema.optional(Bytes), limit: Schema.optional(PositiveU32Arg) }),
  "range",
)

const readCoin = decodeReply(Schema.Struct({ amount: Uint }))
const readAmount = (reply: unknown) => Either.map(readCoin(reply), ({ amount }) => amount)
const readAddress = decodeReply(Address)
const readHash = decodeReply(Hash)
const readHeight = decodeReply(CountText)
const readCode = decodeReply(Chain.Code)
const readContract = decodeReply(Chain.ContractInfo)
const readRaw = decodeReply(optional(Schema.Uint8ArrayFromBase64))
const readScan = decodeReply(mapOf(Schema.Uint8ArrayFromBase64))
const amounts = pagedMap(Uint)
const upgrades = pagedMap(
  snakeStruct({ cargoVersion: Schema.String, gitTag: omittable(Schema.String), url: omittable(Schema.String) }),
  { keys: "index" },
)
// One code can be megabytes long.
const codes = pagedMap(Chain.Code, { pageSize: 5 })
const contracts = pagedMap(Chain.ContractInfo)

const constant = <A, I>({ app }: Reader, name: string, variant: string, schema: Schema.Schema<A, I>) =>
  Effect.flatMap(
    Effect.suspend(() => app(variant, {})),
    decodeReply(schema),
  ).pipe(traced(`Info.${name}`))

/** The reads that others are made of. */
export type BasicReads = Pick<ChainReads, "queryStatus" | "appConfig" | "queryAppSmart" | "queryAppMulti">

export const basicReads = (reader: Reader): BasicReads => {
  const { multi, smart, appConfig } = reader

  function queryAppSmart(contract: string, msg: Json): Read<Json>
  function queryAppSmart<A, I>(contract: string, msg: Json, schema: Schema.Schema<A, I>): Read<A>
  function queryAppSmart<A, I>(contract: string, msg: Json, schema?: Schema.Schema<A, I>): Read<A | Json> {
    const answer = Effect.flatMap(Either.all([checkContract(contract), checkMsg(msg)]), (args) => smart(...args))
    const decoded: Read<A | Json> = schema === undefined ? answer : Effect.flatMap(answer, decodeReply(schema))
    return decoded.pipe(traced("Info.queryAppSmart"))
  }

  return {
    queryStatus: constant(reader, "queryStatus", "status", Chain.Status),
    appConfig: appConfig.pipe(traced("Info.appConfig")),
    queryAppSmart,
    queryAppMulti: (requests) => Effect.flatMap(checkRequests(requests), multi).pipe(traced("Info.queryAppMulti")),
  }
}

export const chainReads = (reader: Reader, node: Operations): ChainReads => {
  const { app } = reader
  const pagesOf =
    (variant: string, args?: Record<string, Json>): FetchPage =>
    (page) =>
      app(variant, { ...args, ...page })

  return {
    ...basicReads(reader),
    config: constant(reader, "config", "config", Chain.Config),
    nextUpgrade: constant(reader, "nextUpgrade", "next_upgrade", optional(Chain.Upgrade)),
    pastUpgrades: upgrades(pagesOf("past_upgrades")).pipe(
      mapEither(([key, upgrade]) => Either.map(readHeight(key), (height) => ({ height, ...upgrade }))),
      Stream.runCollect,
      Effect.map(Chunk.toReadonlyArray),
      traced("Info.pastUpgrades"),
    ),
    queryApp: (request) => Effect.flatMap(checkRequest(request), node.query).pipe(traced("Info.queryApp")),
    balance: (address, denom) =>
      Either.all({ address: checkAddress(address), denom: checkDenom(denom) }).pipe(
        Effect.flatMap((args) => app("balance", args)),
        Effect.flatMap(readAmount),
        traced("Info.balance"),
      ),
    balances: (address) =>
      checkAddress(address).pipe(
        Effect.flatMap((address) => collectMap(amounts(pagesOf("balances", { address })))),
        traced("Info.balances"),
      ),
    supply: (denom) =>
      checkDenom(denom).pipe(
        Effect.flatMap((denom) => app("supply", { denom })),
        Effect.flatMap(readAmount),
        traced("Info.supply"),
      ),
    supplies: collectMap(amounts(pagesOf("supplies"))).pipe(traced("Info.supplies")),
    code: (codeHash) =>
      checkCodeHash(codeHash).pipe(
        Effect.flatMap((hash) => app("code", { hash })),
        Effect.flatMap(readCode),
        noneIfNotFound,
        traced("Info.code"),
      ),
    codes: mapEither(codes(pagesOf("codes")), ([key, code]) =>
      Either.map(readHash(key), (codeHash) => ({ codeHash, ...code })),
    ),
    contract: (address) =>
      checkAddress(address).pipe(
        Effect.flatMap((address) => app("contract", { address })),
        Effect.flatMap(readContract),
        noneIfNotFound,
        traced("Info.contract"),
      ),
    contracts: mapEither(contracts(pagesOf("contracts")), ([key, contract]) =>
      Either.map(readAddress(key), (address) => ({ address, ...contract })),
    ),
    queryWasmRaw: (contract, key) =>
      Either.all({ contract: checkContract(contract), key: checkKey(key) }).pipe(
        Effect.flatMap((args) => app("wasm_raw", args)),
        Effect.flatMap(readRaw),
        traced("Info.queryWasmRaw"),
      ),
    queryWasmScan: (contract, range = {}) =>
      Either.all([checkContract(contract), checkRange(range)]).pipe(
        Effect.flatMap(([contract, range]) => app("wasm_scan", { contract, ...range })),
        Effect.flatMap(readScan),
        traced("Info.queryWasmScan"),
      ),
  }
}
