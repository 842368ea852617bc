/** Notices a chain that has started over, as a restarted sandbox's does. A feed would wait for its old height. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { WsError } from "../../errors/WsError.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { raceFirst, timeoutOption } from "../../internal/timeout.js"
import * as Chain from "../../schema/dango/Chain.js"
import { Hash } from "../../schema/dango/Scalar.js"
import { decodeFrame } from "../../transport/socket/decodeFrame.js"
import type { FeedContext } from "./feedContext.js"
import { askOn, decodeField, type NodeConnection, nativeRequest, type SocketApi } from "./nodeConnection.js"

export interface ChainCheck {
  /** The newest block that a node has named, or 0. */
  readonly height: () => number
  /** Fails with `Gap` if a node whose newest block is `tip` cannot be on the chain seen so far. */
  readonly check: (tip: Chain.BlockInfo) => Effect.Effect<void, WsError>
  /** Checks the node that a socket reached, without holding up the subscription. */
  readonly during: (
    api: SocketApi,
    connection: NodeConnection,
  ) => <A>(listening: Effect.Effect<A, WsError>) => Effect.Effect<A, WsError>
}

/** The `cause` of an error after which the heights seen so far mean nothing. */
class NewChain {}

const newChain = (): WsError =>
  new WsError({
    reason: "Gap",
    message: "The node's chain has started over. Read your state afresh, and forget the old heights.",
    cause: new NewChain(),
  })

/** Adds where to resume to an error that does not say. */
export const resumableAt = (error: WsError, lastHeight: number | undefined): WsError =>
  lastHeight === undefined || error.lastHeight !== undefined || error.cause instanceof NewChain
    ? error
    : new WsError({
        reason: error.reason,
        message: `${error.message} All was delivered through block ${lastHeight}.`,
        lastHeight,
        cause: error.cause,
      })

const statusQuery = { status: {} }
export const readStatus = decodeField("status", Chain.Status)
const readQueriedStatus = decodeField("queryApp", Schema.Struct({ status: Chain.Status }))
const readHeader = decodeField("block", Schema.Struct({ hash: Hash }))
const readBlockInfo = decodeFrame(Chain.BlockInfo)

/** Neither question takes a subscription slot for longer than its answer. */
const questions = {
  graphql: {
    status: (connection: NodeConnection) =>
      askOn(
        connection,
        {
          query: "query tip($request: GrugQueryInput!) { queryApp(request: $request) }",
          variables: { request: statusQuery },
        },
        (payload) => Either.map(readQueriedStatus(payload), ({ status }) => status),
      ),
    block: (connection: NodeConnection, height: number) =>
      askOn(
        connection,
        { query: "query hash($height: Int) { block(height: $height) { hash } }", variables: { height } },
        readHeader,
      ),
  },
  native: {
    status: (connection: NodeConnection) => askOn(connection, { method: "query", query: statusQuery }, readStatus),
    block: (connection: NodeConnection, height: number) =>
      askOn(connection, nativeRequest({ type: "blockInfo", since: height }), readBlockInfo),
  },
}

/** Fails with `Gap` if the node's block routes have another block at that height. */
export const checkStored = ({ info }: FeedContext, { height, hash }: Chain.BlockInfo): Effect.Effect<void, WsError> =>
  Effect.flatMap(Effect.option(info.block(height)), (stored) =>
    Option.exists(Option.flatten(stored), (block) => block.info.hash !== hash) ? newChain() : Effect.void,
  )

// A replica that lags catches up. One that does not is no more use than a new chain that cannot be told from it.
const longestBehindMillis = 60_000

/** `delivered` gives the highest block that the feed has passed on. */
export const makeChainCheck = (context: FeedContext, delivered: () => number, start?: Chain.BlockInfo): ChainCheck => {
  let known = start
  let behind: { readonly height: number; readonly since: number } | undefined
  let checked: NodeConnection | undefined

  const check = Effect.fnUntraced(function* (tip: Chain.BlockInfo) {
    known ??= tip
    // On one chain, a block has one hash, and no block is later than a higher one.
    if (tip.height === known.height && tip.hash !== known.hash) return yield* newChain()
    if (tip.height < known.height && tip.timestamp.epochMillis > known.timestamp.epochMillis) return yield* newChain()
    if (tip.height > known.height) known = tip

    const expected = Math.max(known.height, delivered())
    const now = yield* monotonicMillis
    if (behind !== undefined && tip.height >= behind.height) behind = undefined
    if (tip.height >= expected) return
    behind ??= { height: expected, since: now }
    if (now - behind.since < longestBehindMillis) return
    const message = `The node is at block ${tip.height}, and has been below block ${behind.height} for a minute. It lags, or its chain has started over.`
    return yield* new WsError({ reason: "Gap", message })
  })

  const checkBlock = Effect.fnUntraced(function* (api: SocketApi, connection: NodeConnection, block: Chain.BlockInfo) {
    // A `/ws` that has just restarted says nothing until its next block.
    const found = Option.getOrUndefined(
      yield* timeoutOption(questions[api].block(connection, block.height), "5 seconds"),
    )
    if (found === undefined) return yield* checkStored(context, block)
    if (found.hash !== block.hash) return yield* newChain()
  })

  const checkOn = Effect.fnUntraced(function* (api: SocketApi, connection: NodeConnection) {
    const tip = (yield* questions[api].status(connection))?.lastFinalizedBlock
    if (tip === undefined) return
    // A new chain may have grown past the known block while the socket was down.
    if (connection !== checked && known !== undefined && tip.height > known.height) {
      yield* checkBlock(api, connection, known)
    }
    checked = connection
    yield* check(tip)
  })

  return {
    height: () => known?.height ?? 0,
    check,
    during: (api, connection) => (listening) =>
      raceFirst(listening, Effect.zipRight(checkOn(api, connection), Effect.never)),
  }
}
