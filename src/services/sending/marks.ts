/**
 * What sets a transaction apart, in the fields that the chain keeps. A key's mark is 36 bits of its hash: the last six
 * digits of the expiry's nanoseconds, and the last 16 bits of the gas limit. No other field of an order is free.
 */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { hashOf } from "../../crypto/txHash.js"
import { type RequestError, ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { monotonicMillis } from "../../internal/monotonic.js"
import { singleFlight } from "../../internal/shared.js"
import { omittable } from "../../schema/codec/combinators.js"
import { printTrimmed, tenTo } from "../../schema/codec/decimalText.js"
import { Json, member } from "../../schema/codec/Json.js"
import { usedItsNonce } from "../../schema/dango/eventTree.js"
import { Gas } from "../../schema/dango/replyFields.js"
import { Count, IsoTime } from "../../schema/dango/Scalar.js"
import type { BlockCache, Run } from "../nodeApi/blockCache.js"
import type { NodeHttp } from "../nodeHttp.js"
import type { OnChain } from "../nonces/nonceState.js"
import { maxSearchedBlocks, type Terms, termsOf, toNanos } from "./proof.js"

const nanosPerMilli = 1_000_000n
const gasSteps = 65_536
// In the year 2106.
const farOff = 2n ** 32n * 10n ** 9n

const toSeconds = (nanos: bigint): string => printTrimmed(BigDecimal.make(nanos < 0n ? 0n : nanos, 9))

/** Milliseconds since the epoch, as the chain's decimal seconds. */
export const expiryAt = (millis: number): string => toSeconds(BigInt(Math.floor(millis)) * nanosPerMilli)

// A draw costs as much for one word as for many.
const drawn = new BigUint64Array(64)
let unused = 0

const randomWord = (): bigint => {
  if (unused === 0) unused = crypto.getRandomValues(drawn).length
  return drawn[--unused] ?? 0n
}

/**
 * Signatures are deterministic, so equal orders with one nonce would share a hash, and the chain would take them
 * for one. This expiry sets a transaction apart at no cost in gas: the wanted one, in decimal seconds, made up to a
 * millisecond earlier, or else a moment in the far future. Effect's `Random` may be seeded alike in two processes.
 */
export const uniqueExpiry = (wanted: string | undefined): string => {
  const latest = toNanos(wanted)
  return toSeconds((latest ?? farOff) - 1n - (randomWord() % (latest === undefined ? tenTo(15) : nanosPerMilli - 1n)))
}

const markOfKey = (key: string): number =>
  Number.parseInt(hashOf(new TextEncoder().encode(key)).slice(0, 12), 16) % (Number(nanosPerMilli) * gasSteps)

const markOfTx = ({ gasLimit, data }: { readonly gasLimit: number; readonly data?: Json | undefined }): number =>
  Number((toNanos(member(data, "expiry")) ?? 0n) % nanosPerMilli) * gasSteps + (gasLimit % gasSteps)

/** The nearest gas limit above, and expiry below, that carry a key's mark. Each `turn` is a millisecond earlier. */
export const withMark = (
  key: string,
  wanted: { readonly gasLimit: number; readonly expiry: string | undefined },
  turn: number,
): { readonly gasLimit: number; readonly expiry: string } => {
  const mark = markOfKey(key)
  const latest = (toNanos(wanted.expiry) ?? farOff) - 1n - BigInt(turn) * nanosPerMilli
  const earlier = (latest + nanosPerMilli - BigInt(Math.floor(mark / gasSteps))) % nanosPerMilli
  return {
    gasLimit: wanted.gasLimit + ((mark + gasSteps - (wanted.gasLimit % gasSteps)) % gasSteps),
    expiry: toSeconds(latest - earlier),
  }
}

/** The run with a key's mark among an account's transactions of the last `millis`. It fails if the node cannot tell. */
export type FindMarked = (key: string, millis: number) => Effect.Effect<Run | undefined, RequestError>

/** An account, with the nonce window of the key that signs for it here. */
export interface Signatory {
  readonly sender: string
  readonly isOwnWindow: (terms: Terms) => boolean
  readonly readWindow: Effect.Effect<OnChain, RequestError>
}

const documents = {
  latest: "query Indexed { block { blockHeight } }",
  page: `query Marks($sender: String!, $after: String) { transactions(senderAddress: $sender, first: 100, after: $after) { nodes { blockHeight createdAt gasWanted data credential } pageInfo { hasNextPage endCursor } } }`,
}

const readLatest = decodeReply(Schema.Struct({ block: omittable(Schema.Struct({ blockHeight: Count })) }))
const readPage = decodeReply(
  Schema.Struct({
    transactions: Schema.Struct({
      nodes: Schema.Array(
        Schema.Struct({
          blockHeight: Count,
          createdAt: IsoTime,
          gasWanted: Gas,
          data: omittable(Json),
          credential: omittable(Json),
        }),
      ),
      pageInfo: Schema.Struct({ hasNextPage: Schema.Boolean, endCursor: omittable(Schema.String) }),
    }),
  }),
)

// The journal knows all that this client sends, so the history is read again only for what others did since.
const freshMillis = 60_000
// Blocks are indexed out of order, so the newest of the index are read from the node too.
const unsureBlocks = 10

/** Reads the account's history once, and then only what is new. A read that is cut short goes on where it stopped. */
export const makeFindMarked = (
  http: NodeHttp,
  blocks: BlockCache,
  { sender, isOwnWindow, readWindow }: Signatory,
): FindMarked => {
  const marks = new Map<number, Map<number, number>>()
  const nonces = new Set<number>()
  let covered = { height: 0, since: 0, at: Number.NEGATIVE_INFINITY }
  let round: { readonly tip: OnChain; readonly indexed: number; after: string | null; isListed: boolean } | undefined
  /** The window's nonces up to this were used too long ago to matter. */
  let floor: number | undefined
  let lookBack = 0

  /** Gives the nonce, if it is of this signer's window. */
  const note = (
    tx: Omit<Run["tx"], "hash" | "msgs" | "sender">,
    height: number,
    millis: number,
  ): number | undefined => {
    const [mark, terms] = [markOfTx(tx), termsOf({ ...tx, sender })]
    marks.set(mark, (marks.get(mark) ?? new Map<number, number>()).set(height, millis))
    if (terms === undefined || !isOwnWindow(terms)) return undefined
    nonces.add(terms.nonce)
    return terms.nonce
  }

  const catchUp = Effect.gen(function* () {
    if (round === undefined) {
      const latest = Effect.flatMap(http.graphql(documents.latest), readLatest)
      const [tip, { block }] = yield* Effect.all([readWindow, latest], { concurrency: 2 })
      round = { tip, indexed: (block?.blockHeight ?? 0) - unsureBlocks, after: null, isListed: false }
    }
    const { tip, indexed } = round
    const since = tip.blockMillis - lookBack

    while (!round.isListed) {
      const variables = { sender, ...(round.after !== null && { after: round.after }) }
      const { nodes, pageInfo } = (yield* readPage(yield* http.graphql(documents.page, variables))).transactions
      let isPast = false
      for (const { blockHeight, createdAt, gasWanted, ...tx } of nodes) {
        const nonce = note({ ...tx, gasLimit: gasWanted }, blockHeight, createdAt.epochMillis)
        if (createdAt.epochMillis < since && nonce !== undefined) floor = Math.max(floor ?? nonce, nonce)
        isPast ||= createdAt.epochMillis < since || blockHeight <= covered.height
      }
      if (!pageInfo.hasNextPage) floor ??= -1
      round.isListed = isPast || !pageInfo.hasNextPage
      round.after = pageInfo.endCursor ?? null
    }

    // The index may trail the chain, and may have lost a block for good. A used nonce that it lacks shows that.
    floor ??= [...nonces].reduce((least, nonce) => Math.min(least, nonce), tip.next)
    const wanted = tip.seen.filter((nonce) => nonce > (floor ?? nonce))
    const top = tip.height ?? 0
    for (let height = top; height > covered.height; height--) {
      if (height <= indexed && wanted.every((nonce) => nonces.has(nonce))) break
      if (top - height === maxSearchedBlocks) {
        // The index may catch up, so the next call asks it again.
        round = undefined
        const message =
          "The node's index lacks some of the account's transactions, so it cannot tell whether the key has run. Nothing was sent. A journal in a database needs no index."
        return yield* new ServerError({ reason: "Limit", message, unsent: true })
      }
      const { runs, millis } = yield* blocks.at(height)
      if (millis < since) break
      for (const { tx } of runs) if (tx.sender === sender) note(tx, height, millis)
    }

    for (const [mark, places] of marks) if ([...places.values()].every((millis) => millis < since)) marks.delete(mark)
    for (const nonce of nonces) if (nonce < Math.min(...tip.seen)) nonces.delete(nonce)
    covered = { height: Math.max(covered.height, top), since, at: yield* monotonicMillis }
    round = undefined
  }).pipe(singleFlight)

  return Effect.fnUntraced(function* (key, millis) {
    lookBack = millis
    if ((yield* monotonicMillis) - covered.at > freshMillis) yield* catchUp
    if (marks.size === 0) return undefined
    const mark = markOfKey(key)
    for (const [height, time] of marks.get(mark) ?? []) {
      if (time < covered.since) continue
      const run = (yield* blocks.at(height, height)).runs.find(
        ({ tx, record }) => tx.sender === sender && markOfTx(tx) === mark && usedItsNonce(record.outcome),
      )
      if (run !== undefined) return run
    }
    return undefined
  })
}
