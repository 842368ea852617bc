/** What the venue does later by itself: TWAP orders, and the scheduled cancel. */

import * as BigDecimal from "effect/BigDecimal"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { OrderOutcomeUnknown } from "../../../errors/order.js"
import { monotonicMillis } from "../../../internal/monotonic.js"
import { DurationArg, type IdInput, NameArg, type TimeInput } from "../../../schema/codec/arguments.js"
import { refuse } from "../../../schema/codec/input.js"
import type * as Decimal from "../../../schema/market/Decimal.js"
import * as Market from "../../../schema/market/Market.js"
import { checkSize } from "../../../trading/checkOrder.js"
import { CallDue, millisLeft } from "../../../trading/sending/deadline.js"
import { MillisArg, method, orEmpty, PositiveArg, type SendOptions, sendFields, VenueIdArg } from "../arguments.js"
import { onDex } from "../info.js"
import { dexOf, findInstrument, findTradable } from "../markets.js"
import { isTwapFinal } from "../neutral.js"
import { makeRequests } from "../reads/requests.js"
import { type Sender, sendOne } from "../sending/calls.js"
import type { Failure, Prepared, SendContext, SendError } from "../sending/context.js"
import { repeatable, untraceable } from "../sending/journalRow.js"
import { anyOrder, marketTag } from "../sending/tags.js"
import { checkValue } from "./prepare.js"

/** An order that the venue works in slices, 30 seconds apart or more. It must be worth 100. */
export interface NewTwap extends SendOptions {
  readonly symbol: string
  readonly side: Market.Side
  readonly size: Decimal.Input
  /** Whole minutes, from 5 minutes to 7 days. */
  readonly duration: Duration.DurationInput
  readonly reduceOnly?: boolean | undefined
  /** Whether the slices vary. Default false. */
  readonly randomize?: boolean | undefined
}

export interface Timed {
  readonly placeTwap: (twap: NewTwap) => Effect.Effect<{ readonly twapId: string }, SendError>
  readonly cancelTwap: (
    twap: { readonly symbol: string; readonly twapId: IdInput } & SendOptions,
  ) => Effect.Effect<void, SendError>
  /** Has the venue cancel all orders `after` a while or `at` a time, over 5 seconds away. A later call moves it. */
  readonly scheduleCancel: (
    when: ({ readonly after: Duration.DurationInput } | { readonly at: TimeInput }) & SendOptions,
  ) => Effect.Effect<void, SendError>
  readonly clearScheduledCancel: (options?: SendOptions) => Effect.Effect<void, SendError>
}

const leastTwapValue = BigDecimal.make(100n, 0)
const leastNoticeMillis = 5_000

const MinutesArg = Schema.transform(DurationArg, Schema.Number, {
  decode: Duration.toMinutes,
  encode: Duration.minutes,
}).pipe(
  Schema.filter(
    (minutes) =>
      (Number.isInteger(minutes) && minutes >= 5 && minutes <= 7 * 24 * 60) ||
      "expected whole minutes, from 5 minutes to 7 days",
  ),
)

const NewTwapArg = Schema.Struct({
  symbol: NameArg,
  side: Market.Side,
  size: PositiveArg,
  duration: MinutesArg,
  reduceOnly: Schema.optional(Schema.Boolean),
  randomize: Schema.optional(Schema.Boolean),
  ...sendFields,
})

const TwapArg = Schema.Struct({ symbol: NameArg, twapId: VenueIdArg, ...sendFields })
const WhenArg = Schema.Struct({ after: Schema.optional(DurationArg), at: Schema.optional(MillisArg), ...sendFields })

export const makeTimed = (
  { connection: { info, markets, policy }, clock, budget, sentTwaps, awaitedAccount }: SendContext,
  sender: Sender,
): Timed => {
  const prepareTwap = Effect.fnUntraced(function* (twap: typeof NewTwapArg.Type): Effect.fn.Return<Prepared, Failure> {
    const { side, size: s, reduceOnly: r = false, duration: m, randomize: t = false } = twap
    const instrument = yield* findTradable(markets, twap.symbol)
    const size = yield* checkSize(instrument, s)
    const coin = instrument.asset.assetId
    const mid = r ? undefined : (yield* info.allMids(onDex(dexOf(coin))))[coin]
    if (mid !== undefined) yield* checkValue(size, mid, leastTwapValue)
    const action = { type: "twapOrder", twap: { a: instrument.assetIndex, b: side === "BUY", s, r, m, t } } as const
    return { action, trace: untraceable }
  })

  const ownTwapIds = new Set<string>()

  /** A TWAP bears no mark. So one that runs on these terms, and is not this client's, may be the key's. */
  const refuseTwin = Effect.fnUntraced(function* (twap: typeof NewTwapArg.Type): Effect.fn.Return<undefined, Failure> {
    const { coin } = yield* markets.find(twap.symbol)
    const rows = yield* makeRequests(info).twapHistory({ user: yield* awaitedAccount })
    const ended = new Set(rows.filter(({ status }) => isTwapFinal(status.status)).map(({ twapId }) => twapId))
    const twin = rows.find(
      ({ twapId, state }) =>
        !ended.has(twapId) &&
        !ownTwapIds.has(String(twapId)) &&
        state.coin === coin &&
        (state.side === "B") === (twap.side === "BUY") &&
        state.minutes === twap.duration &&
        BigDecimal.equals(state.sz, BigDecimal.unsafeFromString(twap.size)),
    )
    if (twin === undefined) return
    const cause = new Error(`TWAP ${twin.twapId} runs on the same terms, and may be this key's. Nothing was sent.`)
    return yield* new OrderOutcomeUnknown({ action: "placeTwap", cause })
  })

  const timeOf = Effect.fnUntraced(function* ({ after, at }: typeof WhenArg.Type) {
    const now = yield* clock.estimate
    const later = after === undefined ? undefined : now + Math.ceil(Duration.toMillis(after))
    const time = at ?? later
    if (time === undefined || (at !== undefined && later !== undefined)) {
      return yield* refuse("after", "give exactly one of after and at")
    }
    return time > now + leastNoticeMillis && Number.isSafeInteger(time)
      ? time
      : yield* refuse(at === undefined ? "after" : "at", "must be a finite time, more than 5 seconds away")
  })

  const schedule = (input: SendOptions, time: Effect.Effect<number | undefined, Failure>) => {
    const prepare = Effect.map(
      time,
      (time): Prepared => ({ action: { type: "scheduleCancel", time }, trace: repeatable }),
    )
    // An earlier one that is still out must not land on top of this, so it then goes again.
    const tags = ["scheduleCancel"]
    const call = { name: "scheduleCancel", input, isExit: true, leaves: tags, removes: tags, prepare }
    const send = budget.inNextTurn("renewal", sendOne(sender, { ...call, mayHaveMissed: () => true }))
    return Effect.flatMap(Effect.zip(monotonicMillis, millisLeft(policy, input.deadline)), ([now, millis]) =>
      Effect.provideService(Effect.asVoid(send), CallDue, now + millis),
    )
  }

  return {
    placeTwap: method("placeTwap", NewTwapArg, (input) => {
      const { symbol } = input
      const call = { name: "placeTwap", input, leaves: [anyOrder, marketTag(symbol)], prepare: prepareTwap(input) }
      const placed = Effect.map(
        sendOne(sender, { ...call, isUncounted: true, findFirst: () => refuseTwin(input) }),
        (twapId) => {
          ownTwapIds.add(twapId)
          return { twapId }
        },
      )
      return Effect.onExit(placed, (exit) =>
        Effect.sync(() => {
          if (exit._tag === "Success") sentTwaps.add({ symbol, ...exit.value })
          else if (exit.cause._tag !== "Fail" || exit.cause.error._tag === "OrderOutcomeUnknown")
            sentTwaps.add({ symbol })
        }),
      )
    }),
    cancelTwap: method("cancelTwap", TwapArg, (input) => {
      const prepare = Effect.map(
        findInstrument(markets, input.symbol),
        ({ assetIndex }): Prepared => ({
          action: { type: "twapCancel", a: assetIndex, t: input.twapId },
          trace: repeatable,
        }),
      )
      return Effect.asVoid(sendOne(sender, { name: "cancelTwap", input, isExit: true, prepare }))
    }),
    scheduleCancel: method("scheduleCancel", WhenArg, (when) => schedule(when, timeOf(when))),
    clearScheduledCancel: orEmpty(
      method("clearScheduledCancel", Schema.Struct(sendFields), (input) => schedule(input, Effect.succeed(undefined))),
    ),
  }
}
