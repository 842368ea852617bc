/** Names for spot pairs, which frames and replies know by id. A pair keeps its id sooner than a fill is lost. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { monotonicMillis } from "../../internal/monotonic.js"
import { timeoutOption } from "../../internal/timeout.js"
import type { Info } from "./info.js"
import { spotPairs } from "./markets.js"
import type { SpotNames } from "./neutral.js"

/**
 * Gives the names, after reading the list if one of `coins` is new. With `withinMillis`, it stops waiting once
 * that read is so old, and the read goes on.
 */
export type NamesFor = (coins: ReadonlyArray<string>, withinMillis?: number) => Effect.Effect<SpotNames>

const pauseMillis = 60_000
// The mids always hold some ids that the list omits.
const omittedPauseMillis = 600_000

export const makeNamesFor = (info: Info, scope: Scope.Scope): NamesFor => {
  let names: SpotNames = new Map()
  let readAt = Number.NEGATIVE_INFINITY
  let isReading = false
  const done = Effect.unsafeMakeLatch(true)
  const omitted = new Set<string>()

  const read = (wanted: ReadonlyArray<string>): Effect.Effect<void> =>
    info.spotMeta({}, { retry: false }).pipe(
      Effect.tap((meta) => {
        names = new Map(spotPairs(meta).map(({ coin, symbol }) => [coin, symbol]))
        for (const coin of wanted) if (!names.has(coin)) omitted.add(coin)
      }),
      Effect.catchAll((error) =>
        Effect.logWarning("Spot pairs go by their ids until Hyperliquid's list of them loads", error),
      ),
    )

  const startReading = (wanted: ReadonlyArray<string>, now: number, pause: number): Effect.Effect<void> =>
    Effect.uninterruptible(
      Effect.suspend(() => {
        if (isReading || now - readAt < pause) return Effect.void
        isReading = true
        readAt = now
        done.unsafeClose()
        return Effect.map(Effect.forkIn(Effect.interruptible(read(wanted)), scope), (fiber) =>
          fiber.addObserver(() => {
            isReading = false
            done.unsafeOpen()
          }),
        )
      }),
    )

  return Effect.fnUntraced(function* (coins, withinMillis) {
    const missing = coins.filter((coin) => coin.startsWith("@") && !names.has(coin))
    if (missing.length === 0) return names
    const isNew = missing.some((coin) => !omitted.has(coin))
    const now = yield* monotonicMillis
    yield* startReading(missing, now, isNew ? pauseMillis : omittedPauseMillis)
    if (!isNew || !isReading) return names
    if (withinMillis === undefined) yield* done.await
    else if (now - readAt < withinMillis) yield* timeoutOption(done.await, readAt + withinMillis - now)
    return names
  })
}
