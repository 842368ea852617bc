/** An account's fills and open orders, each of which takes several requests. */
import * as Effect from "effect/Effect"
import { type Info, type InfoError, onDex } from "./info.js"
import * as Wire from "./wire.js"

type Fills = ReadonlyArray<Wire.Fill>

/** The venue keeps the slices of TWAP orders apart from other fills. Each kind has a subscription of this name. */
const fillKinds = ["userTwapSliceFills", "userFills"] as const
export type FillKind = (typeof fillKinds)[number]

/** The venue serves only an account's newest fills of each kind, a page at a time. */
export const keptFills = 10_000
const pageSize = 2000

export const oldestFirst = <A extends { readonly time: number }>(events: ReadonlyArray<A>): ReadonlyArray<A> =>
  events.toSorted((a, b) => a.time - b.time)

// Sources differ on whether a slice is among the other fills too.
const merged = (kinds: ReadonlyArray<Fills>): Fills =>
  oldestFirst([...new Map(kinds.flat().map((fill) => [Wire.fillKey(fill), fill])).values()])

/** Fills, oldest first. `isWhole` is false if the venue may have had more than it gave. */
export interface FillHistory {
  readonly fills: Fills
  readonly isWhole: boolean
}

/** The fills of one kind from a time on. Here `isWhole` says only that the pages joined up. */
export const pagesSince = Effect.fnUntraced(function* (
  info: Info,
  kind: FillKind,
  user: string,
  since: number,
): Effect.fn.Return<FillHistory, InfoError> {
  const found = new Map<string, Wire.Fill>()
  let startTime = since
  let longest = 0
  let isJoined = true
  while (true) {
    const page = oldestFirst(yield* info[`${kind}ByTime`]({ user, startTime }))
    const before = found.size
    for (const fill of page) found.set(Wire.fillKey(fill), fill)
    const added = found.size - before
    // A page starts at the last one's final millisecond, so the two must have a fill in common.
    if (before > 0 && added === page.length) isJoined = false
    if (added === 0 || page.length < longest) {
      const isStuck = added === 0 && page.length >= pageSize
      return { fills: [...found.values()], isWhole: isJoined && !isStuck }
    }
    longest = page.length
    startTime = page.at(-1)?.time ?? startTime
  }
})

/** Every fill of an account from a time on. */
export const fillsSince = (info: Info, user: string, since: number): Effect.Effect<FillHistory, InfoError> =>
  Effect.map(
    Effect.forEach(fillKinds, (kind) => pagesSince(info, kind, user, since)),
    (kinds) => ({
      fills: merged(kinds.map(({ fills }) => fills)),
      isWhole: kinds.every(({ fills, isWhole }) => isWhole && fills.length < keptFills),
    }),
  )

/** An account's latest fills, oldest first, as far back as both kinds are complete. */
export const latestFills = (info: Info, user: string): Effect.Effect<Fills, InfoError> =>
  Effect.map(
    Effect.forEach(fillKinds, (kind) => Effect.map(info[kind]({ user }), (page) => oldestFirst(page.toReversed()))),
    (pages) => {
      const from = Math.max(...pages.map((page) => (page.length < pageSize ? 0 : (page[0]?.time ?? 0))))
      return merged(pages).filter(({ time }) => time >= from)
    },
  )

/** The orders that rest on these dexes, oldest first. */
export const openOrders = (
  info: Info,
  user: string,
  dexes: ReadonlyArray<string>,
): Effect.Effect<ReadonlyArray<Wire.OrderUpdate>, InfoError> =>
  Effect.map(
    Effect.forEach(dexes, (dex) => info.frontendOpenOrders({ user, ...onDex(dex) })),
    (lists) => {
      // Sources differ on whether the stops that wait for an entry are listed beside it too.
      const children = lists.flat().flatMap((order) => order.children ?? [])
      const waiting = new Set(children.map(({ oid }) => oid))
      return [...new Map([...children, ...lists.flat()].map((order) => [order.oid, order])).values()]
        .sort((a, b) => a.timestamp - b.timestamp || a.oid - b.oid)
        .map((order) => ({
          order,
          status: "open",
          statusTimestamp: order.timestamp,
          isWaiting: waiting.has(order.oid),
        }))
    },
  )
