import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { Secret } from "../../crypto/Secret.js"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { traced } from "../../internal/traced.js"
import { checkInput } from "../../schema/codec/input.js"
import * as Account from "../../schema/dango/Account.js"
import { Address, Count, Hash } from "../../schema/dango/Scalar.js"
import { SessionInfo } from "../../schema/dango/Tx.js"
import type * as Info from "../Info.js"
import { collectList, pagedMap, withKey } from "../queries/contractPaging.js"
import { checkAddress, checkUserIndex, noneIfNotFound, type Read } from "../queries/contractQuery.js"
import * as Factory from "../queries/factory.js"

/** The public half of a secret. A `Secret` will do. */
export type PublicKey = Pick<Secret, "key"> & { readonly keyHash: string }

/** Reads of users and accounts. */
export interface Reads {
  /** A user, by index or by name. */
  readonly user: (indexOrName: number | string) => Read<Option.Option<Account.User>>
  /** Every user, fetched as they are pulled. */
  readonly users: Stream.Stream<Account.User, RequestError>
  /** The users who hold a key, oldest first. */
  readonly usersByKeyHash: (keyHash: string) => Read<ReadonlyArray<Account.User>>
  /** An account's index and owner. */
  readonly account: (address: string) => Read<Option.Option<Account.AccountInfo>>
  /** Every account, fetched as they are pulled. */
  readonly accounts: Stream.Stream<Account.AccountInfo & { readonly address: Address }, RequestError>
  /** Whether an account may send transactions. */
  readonly status: (address: string) => Read<Option.Option<Account.Status>>
  /** The highest nonces that an account has used, ascending: its master keys', or one session key's. */
  readonly seenNonces: (address: string, sessionKey?: string) => Read<ReadonlyArray<number>>
  /** The hash of the account contract's code. */
  readonly codeHash: Effect.Effect<Hash, RequestError>
  /** The index that the next user will get. */
  readonly nextUserIndex: Effect.Effect<number, RequestError>
  /** The index that the next account will get. */
  readonly nextAccountIndex: Effect.Effect<number, RequestError>
}

export const checkKeyHash = checkInput(Hash, "keyHash")
const checkSessionKey = checkInput(Schema.UndefinedOr(SessionInfo.fields.session_key), "sessionKey")
const Nonces = Schema.Array(Count)

export const makeReads = (info: Info.Service): Reads => {
  const constant = <A, I>(name: string, query: string, schema: Schema.Schema<A, I>) =>
    Effect.flatMap(Factory.askFactory(info, { [query]: {} }), decodeReply(schema)).pipe(traced(`Accounts.${name}`))

  return {
    user: (by) =>
      (typeof by === "string"
        ? Factory.userByName(info, by, "name")
        : Effect.flatMap(checkUserIndex(by), (index) => Factory.user(info, { index }))
      ).pipe(traced("Accounts.user")),
    users: pagedMap(Account.User, { keys: "index" })((users) => Factory.askFactory(info, { users })).pipe(
      Stream.map(([, user]) => user),
    ),
    usersByKeyHash: (keyHash) =>
      checkKeyHash(keyHash).pipe(
        Effect.flatMap((hash) => collectList(Factory.usersByKeyHash(info, hash))),
        traced("Accounts.usersByKeyHash"),
      ),
    account: (address) =>
      Effect.flatMap(checkAddress(address), (address) => Factory.account(info, address)).pipe(
        traced("Accounts.account"),
      ),
    accounts: pagedMap(Account.AccountInfo)((accounts) => Factory.askFactory(info, { accounts })).pipe(
      withKey(Address, (address, account) => ({ address, ...account })),
    ),
    status: (address) =>
      checkAddress(address).pipe(
        Effect.flatMap((address) => info.queryAppSmart(address, { status: {} }, Account.Status)),
        noneIfNotFound,
        traced("Accounts.status"),
      ),
    seenNonces: (address, sessionKey) =>
      Either.all([checkAddress(address), checkSessionKey(sessionKey)]).pipe(
        Effect.flatMap(([address, key]) => info.queryAppSmart(address, Factory.seenNoncesMsg(key), Nonces)),
        traced("Accounts.seenNonces"),
      ),
    codeHash: constant("codeHash", "code_hash", Hash),
    nextUserIndex: constant("nextUserIndex", "next_user_index", Count),
    nextAccountIndex: constant("nextAccountIndex", "next_account_index", Count),
  }
}
