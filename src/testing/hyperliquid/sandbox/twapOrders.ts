/** TWAP orders: even slices, 30 seconds apart, the first at once. */
import type { JsonObject } from "../../../schema/codec/Json.js"
import { abs, ceilTo, floorTo, min } from "../../../simulation/engine/fixed.js"
import type { Twap, Venue } from "./exchangeState.js"
import { unlisted } from "./orderActions.js"
import { cannotReduce, canReduce, executeSlice, plainOrder } from "./orderExecution.js"
import { type ActionOf, type ActionReply, err, ok } from "./wireActions.js"
import { one, print, printUsd } from "./wireNumbers.js"

const sliceMillis = 30_000
const minutes = { least: 5, most: 7 * 24 * 60 }
const leastValue = 100n * one
/** A TWAP that has fallen behind catches up by slices of at most this many times the usual. */
const catchUp = 3n

export const nextSliceTime = ({ createdAt, slices }: Twap): number => createdAt + slices * sliceMillis

const setStatus = (venue: Venue, twap: Twap, status: Twap["status"]): void => {
  const next = { ...twap, status, time: venue.now }
  if (status === "activated") venue.twaps.set(twap.id, next)
  else venue.twaps.delete(twap.id)
  venue.block.users.add(twap.user)
  venue.block.twaps.push(next)
}

const runSlice = (venue: Venue, twap: Twap): void => {
  const { user, coin, isBid, size, filled, reduceOnly } = twap
  const market = venue.market(coin)
  const [slices, count] = [twap.slices + 1, (twap.minutes * 60_000) / sliceMillis + 1]
  const due = floorTo((size * BigInt(slices)) / BigInt(count), market.lot) - filled
  const wanted = min(due, ceilTo((catchUp * size) / BigInt(count), market.lot))
  const limit = (market.markPrice * (isBid ? 103n : 97n)) / 100n
  const order = { ...plainOrder(venue, user, coin, isBid ? wanted : -wanted, limit), reduceOnly, twapId: twap.id }
  const before = venue.positionSize(user, coin)
  const value = wanted > 0n ? executeSlice(venue, order) : 0n
  const traded = abs(venue.positionSize(user, coin) - before)
  const next = { ...twap, slices, filled: filled + traded, value: twap.value + value }
  setStatus(venue, next, slices < count && next.filled < size ? "activated" : "finished")
}

export const runTwaps = (venue: Venue): void => {
  for (const twap of [...venue.twaps.values()]) if (nextSliceTime(twap) <= venue.now) runSlice(venue, twap)
}

export const placeTwap = (venue: Venue, user: string, { twap }: ActionOf<"twapOrder">): ActionReply => {
  const { a, b: isBid, s: size, r: reduceOnly, m, t: randomize } = twap
  const market = venue.marketOf(a)
  if (market === undefined) return err(unlisted(a))
  const { coin } = market
  const refuse = (error: string): ActionReply => ok("twapOrder", { status: { error } })
  if (m < minutes.least || m > minutes.most) return refuse(`Invalid TWAP duration: ${m} min(s)`)
  if (size === 0n || size % market.lot !== 0n) return refuse("Order has invalid size.")
  if (!reduceOnly && venue.notional(coin, size) < leastValue) return refuse("TWAP must have minimum value of $100.")
  if (reduceOnly && !canReduce(venue, { user, pairId: coin, isBid })) return refuse(cannotReduce[1])
  const terms = { id: ++venue.lastTwapId, user, coin, isBid, size, reduceOnly, randomize, minutes: m }
  const start = { createdAt: venue.now, time: venue.now, slices: 0, filled: 0n, value: 0n }
  setStatus(venue, { ...terms, ...start, status: "activated" }, "activated")
  runTwaps(venue)
  return ok("twapOrder", { status: { running: { twapId: terms.id } } })
}

export const cancelTwap = (venue: Venue, user: string, { a, t }: ActionOf<"twapCancel">): ActionReply => {
  const twap = venue.twaps.get(t)
  if (twap?.user !== user || venue.market(twap.coin).asset !== a) {
    return ok("twapCancel", { status: { error: "TWAP was never placed, already canceled, or filled." } })
  }
  setStatus(venue, twap, "terminated")
  return ok("twapCancel", { status: "success" })
}

export const twapView = (twap: Twap): JsonObject => ({
  coin: twap.coin,
  user: twap.user,
  side: twap.isBid ? "B" : "A",
  sz: print(twap.size),
  executedSz: print(twap.filled),
  executedNtl: printUsd(twap.value),
  minutes: twap.minutes,
  reduceOnly: twap.reduceOnly,
  randomize: twap.randomize,
  timestamp: twap.createdAt,
})

/** A row of `twapHistory`, whose `time` is in seconds. */
export const pastTwap = (twap: Twap): JsonObject => ({
  time: Math.floor(twap.time / 1000),
  state: twapView(twap),
  status: { status: twap.status },
  twapId: twap.id,
})
