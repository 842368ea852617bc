/** Reads of the account factory and of accounts, which both `Signer` and `Accounts` need. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type * as Stream from "effect/Stream"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { checkInput } from "../../schema/codec/input.js"
import type { Json } from "../../schema/codec/Json.js"
import * as Account from "../../schema/dango/Account.js"
import { Status } from "../../schema/dango/Chain.js"
import { type Address, Count, type Hash } from "../../schema/dango/Scalar.js"
import type { ChainReads } from "../info/chain.js"
import type { OnChain } from "../nonces/nonceState.js"
import { arrayOf, paged } from "./contractPaging.js"
import { noneIfNotFound, type Read } from "./contractQuery.js"

/** The arguments here are checked already, so `InvalidInput` would be a defect. */
const checked = <A>(read: Read<A>): Effect.Effect<A, RequestError> => Effect.catchTag(read, "InvalidInput", Effect.die)

export const askFactory = (info: ChainReads, msg: Json): Effect.Effect<Json, RequestError> =>
  Effect.flatMap(info.appConfig, ({ addresses }) => checked(info.queryAppSmart(addresses.accountFactory, msg)))

const readUser = decodeReply(Account.User)
const readUsers = arrayOf(Account.User)
const readAccount = decodeReply(Account.AccountInfo)
const readStatus = decodeReply(Schema.Struct({ status: Status }))
const readSeen = decodeReply(
  Schema.Struct({ wasm_smart: Schema.Array(Count).pipe(Schema.filter(({ length }) => length <= 1_000)) }),
)

export const user = (
  info: ChainReads,
  by: { readonly index: number } | { readonly name: string },
): Effect.Effect<Option.Option<Account.User>, RequestError> =>
  noneIfNotFound(Effect.flatMap(askFactory(info, { user: by }), readUser))

export const Username = Schema.String.pipe(
  Schema.pattern(/^[a-z0-9_]{1,15}$/, { message: () => "expected 1 to 15 lower-case letters, digits or underscores" }),
)

export const userByName = (info: ChainReads, name: string, field: string): Read<Option.Option<Account.User>> =>
  Effect.flatMap(checkInput(Username, field)(name), (name) => user(info, { name }))

export const account = (
  info: ChainReads,
  address: Address,
): Effect.Effect<Option.Option<Account.AccountInfo>, RequestError> =>
  noneIfNotFound(Effect.flatMap(askFactory(info, { account: { address } }), readAccount))

/** Oldest first. */
export const usersByKeyHash = (info: ChainReads, keyHash: Hash): Stream.Stream<Account.User, RequestError> =>
  paged((page) => askFactory(info, { forgot_username: { key_hash: keyHash, ...page } }), {
    decode: readUsers,
    cursor: ({ index }) => index,
    pageSize: 30,
  })

export const seenNoncesMsg = (sessionKey: string | undefined): Json =>
  sessionKey === undefined ? { seen_nonces: {} } : { session_seen_nonces: { session_key: sessionKey } }

/** Whether the node has no contract at an address. One that lags says so of a new account. */
export const lacksContract = ({ message }: Error): boolean => /data not found! type: \S*ContractInfo/.test(message)

/** An account that did not exist at a block had used no nonce by then. */
export const noneIfTooNew = <E extends Error>(
  seen: Either.Either<ReadonlyArray<number>, E>,
): Either.Either<ReadonlyArray<number>, E> =>
  Either.isLeft(seen) && lacksContract(seen.left) ? Either.right([]) : seen

type AskChain = Pick<ChainReads, "queryAppMulti">

export type WindowAtHeight = OnChain & { readonly height: number }

/**
 * A nonce window with the time of its block, in one request. An empty session window starts from the account's.
 * Unless the account `isKnown` to exist, it fails at a node that lacks it.
 */
export const nonceWindow = Effect.fnUntraced(function* (
  info: AskChain,
  address: string,
  sessionKey: string | undefined,
  isKnown = true,
): Effect.fn.Return<WindowAtHeight, RequestError> {
  const keys = sessionKey === undefined ? [undefined] : [sessionKey, undefined]
  const windows = keys.map((key) => ({ wasm_smart: { contract: address, msg: seenNoncesMsg(key) } }))
  const [status, ...answers] = yield* checked(info.queryAppMulti([{ status: {} }, ...windows]))
  const { height, timestamp } = (yield* readStatus(status && (yield* status))).status.lastFinalizedBlock
  const lists = answers.map((answer) => Either.map(Either.flatMap(answer, readSeen), ({ wasm_smart }) => wasm_smart))
  const [seen = [], ofAccount = []] = yield* Either.all(isKnown ? lists.map(noneIfTooNew) : lists)
  return {
    seen,
    next: Math.max(-1, ...(seen.length > 0 ? seen : ofAccount)) + 1,
    blockMillis: timestamp.epochMillis,
    height,
  }
})
