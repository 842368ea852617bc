/** `effect-dango status`: the account once, or kept current. Its `Trader` cannot sign. */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { raceFirst, timeoutOption } from "../../internal/timeout.js"
import * as Decimal from "../../schema/market/Decimal.js"
import * as Market from "../../schema/market/Market.js"
import type * as Trader from "../../trading/Trader.js"
import * as RetryPolicy from "../../transport/RetryPolicy.js"
import { equityLine, field, type Holdings, headerLines, holdingLines, profitLines } from "../accountView.js"
import type { Command } from "../effectDango.js"
import { matching } from "../flags.js"
import { type Failure, failIfInterrupted, sentenceOf } from "../run.js"
import { Terminal } from "../terminal.js"
import { type Line, render, styled, toJsonLine, wrap } from "../text.js"
import type { OpenAccount } from "../venues/commandVenue.js"

const encodeAccount = Schema.encode(
  Schema.Struct({
    equity: Decimal.FromText,
    availableMargin: Decimal.FromText,
    positions: Schema.Array(Market.Position),
    openOrders: Schema.Array(Market.Order),
  }),
)

/** A bot waits a minute for the venue. A person should hear sooner. */
const policy = { deadline: "15 seconds" } as const

/** The history is a heavy read, and its limit is shared with a bot on the same host. */
const profitPause = { afterTrade: "10 seconds", otherwise: "1 minute" } as const

/** What only the venue's histories tell. */
interface Today {
  readonly pnl: Either.Either<Trader.Pnl, Failure>
  readonly twaps: Holdings["twaps"]
}

/** The day is the venue's, since the host's clock may be wrong. */
const readToday = ({ trader, time, twaps }: OpenAccount): Effect.Effect<Today> => {
  const pnl = Effect.flatMap(time, (now) => trader.pnl({ since: DateTime.startOf(DateTime.unsafeMake(now), "day") }))
  return Effect.all({ pnl: Effect.either(pnl), twaps }, { concurrency: 2 })
}

const accountLines = (account: Trader.Account, today: Today, width: number): ReadonlyArray<Line> => [
  equityLine(account),
  ...Either.match(today.pnl, {
    onRight: (pnl) => profitLines(pnl, account),
    onLeft: (error) =>
      wrap(`Unknown. ${sentenceOf(error)}`, width - 9).map((text, at) => field(at ? "" : "Today", text)),
  }),
  "",
  ...holdingLines({ ...account, twaps: today.twaps }, width),
]

/** `changes` is as silent in an outage as on a quiet account. A read tells the two apart, and is free on a live socket. */
const accountOrOutage = (trader: Trader.Service): Stream.Stream<Either.Either<Trader.Account, Failure>, Failure> => {
  const whileSilent = Stream.repeatEffect(Effect.delay(Effect.either(trader.account), "10 seconds"))
  return Stream.flatMap(trader.changes, (account) => Stream.concat(Stream.make(Either.right(account)), whileSilent), {
    switch: true,
  })
}

const watchJson = Effect.fnUntraced(function* (trader: Trader.Service) {
  const { print, warn } = yield* Terminal
  yield* accountOrOutage(trader).pipe(
    Stream.mapEffect((state) =>
      Either.isRight(state)
        ? Effect.map(encodeAccount(state.right), (json) => ({ tell: print, text: toJsonLine(json) }))
        : Effect.succeed({ tell: warn, text: `The account is not current: ${sentenceOf(state.left)}` }),
    ),
    Stream.changesWith((a, b) => a.text === b.text),
    Stream.runForEach(({ tell, text }) => tell(text)),
  )
})

const watchScreen = Effect.fnUntraced(function* (opened: OpenAccount, header: ReadonlyArray<Line>, first: Snapshot) {
  const { draw, width } = yield* Terminal
  let { account, today } = first
  let outage: Failure | undefined
  let [shown, heardAt] = ["", yield* DateTime.now]
  const [traded, changed] = [Effect.unsafeMakeLatch(), Effect.unsafeMakeLatch(true)]
  const sizesOf = ({ positions }: Trader.Account): string =>
    positions.map(({ asset, side, size }) => `${asset.assetId} ${side} ${Decimal.format(size)}`).join()

  const follow = Stream.runForEach(accountOrOutage(opened.trader), (state) =>
    Effect.map(DateTime.now, (now) => {
      outage = Either.getOrUndefined(Either.flip(state))
      if (Either.isRight(state)) {
        if (sizesOf(state.right) !== sizesOf(account)) traded.unsafeOpen()
        ;[account, heardAt] = [state.right, now]
      }
      changed.unsafeOpen()
    }),
  )

  const followProfit = Effect.gen(function* () {
    yield* timeoutOption(traded.await, profitPause.otherwise)
    yield* traded.close
    today = yield* readToday(opened)
    yield* changed.open
    yield* Effect.sleep(profitPause.afterTrade)
  })

  const redraw = Effect.gen(function* () {
    yield* Effect.zipRight(changed.await, changed.close)
    const time = `${DateTime.formatIso(heardAt).slice(11, 19)} UTC`
    const age = field("As of", time, ...(outage ? [styled("red", `  NOT CURRENT: ${sentenceOf(outage)}`)] : []))
    const lines = [...header, age, ...accountLines(account, today, width())]
    const text = lines.map((line) => render(line, false)).join("\n")
    if (text !== shown) yield* draw(lines)
    shown = text
    yield* Effect.sleep("250 millis")
  })

  yield* Effect.all([follow, Effect.forever(followProfit), Effect.forever(redraw)], { concurrency: "unbounded" })
})

interface Snapshot {
  readonly account: Trader.Account
  readonly today: Today
}

const show: Command = Effect.fnUntraced(
  function* ({ address, watch, json }, venue) {
    const { print, width } = yield* Terminal
    if (address !== undefined) yield* matching("address", address, /^0x[\da-f]{40}$/i, "0x and 40 hex digits")
    const opened = yield* venue.watch(address)
    const { trader } = opened
    if (json && watch) return yield* watchJson(trader)
    if (json) return yield* print(toJsonLine(yield* encodeAccount(yield* trader.account)))
    const header = headerLines(opened.network, yield* opened.address)
    const first = yield* Effect.all({ account: trader.account, today: readToday(opened) }, { concurrency: 2 })
    if (watch) return yield* watchScreen(opened, header, first)
    yield* print(...header, ...accountLines(first.account, first.today, width()))
  },
  (effect) => RetryPolicy.locally(effect, policy),
)

export const status: Command = (flags, venue) =>
  flags.watch
    ? raceFirst(
        show(flags, venue),
        Effect.flatMap(Terminal, ({ closed }) => closed),
      )
    : failIfInterrupted("The command was interrupted.")(show(flags, venue))
