/** `effect-dango cancel-all` and `flatten`: say what will happen, ask, act, and show what is left. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Fiber from "effect/Fiber"
import { timeoutFail } from "../../internal/timeout.js"
import * as Decimal from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import type * as Trader from "../../trading/Trader.js"
import { isStop } from "../../trading/trader/exits.js"
import { equityLine, field, type Holdings, headerLines, holdingLines } from "../accountView.js"
import type { Command, Flags } from "../effectDango.js"
import { matching, wrongUsage } from "../flags.js"
import { type Failure, failIfInterrupted, failWith, sentenceOf } from "../run.js"
import { Terminal } from "../terminal.js"
import { count, type Line, styled, wrap } from "../text.js"
import type { OpenAccount, Venue } from "../venues/commandVenue.js"

interface Plan {
  /** What it will do, as an order: "Cancel every order". */
  readonly summary: string
  readonly run: (trader: Trader.Service) => Effect.Effect<void, Trader.TradeError>
  /** What it takes away, of the holdings in its markets. */
  readonly takes: (held: Holdings) => Holdings
}

/** For a read that is only for show. */
const briefly = <A, R>(read: Effect.Effect<A, Failure, R>): Effect.Effect<Either.Either<A, Failure>, never, R> =>
  Effect.either(timeoutFail("5 seconds", () => failWith("No reply came in 5 s"))(read))

const readHoldings = ({ trader, twaps }: OpenAccount): Effect.Effect<Trader.Account & Holdings, Failure> =>
  Effect.zipWith(trader.account, twaps, (account, twaps) => ({ ...account, twaps }), { concurrent: true })

const inMarkets = (symbols: ReadonlyArray<string>, { positions, openOrders, twaps }: Holdings): Holdings => {
  const isMeant = ({ asset }: { readonly asset: Market.Asset }): boolean =>
    symbols.length === 0 || symbols.includes(asset.displaySymbol) || symbols.includes(asset.assetId)
  return { positions: positions.filter(isMeant), openOrders: openOrders.filter(isMeant), twaps: twaps?.filter(isMeant) }
}

const listed = ({ positions, openOrders, twaps = [] }: Holdings): string =>
  new Intl.ListFormat("en-GB").format(
    Object.entries({ position: positions.length, order: openOrders.length, TWAP: twaps.length }).flatMap(
      ([noun, amount]) => (amount === 0 ? [] : count(amount, noun)),
    ),
  )

const planLines = (summary: string, width: number): ReadonlyArray<Line> =>
  wrap(summary, width - 9).map((text, at) => field(at === 0 ? "Action" : "", text))

/** The account is read under a secret that cannot sign, so that a no leaves it exactly as it was. */
const askFirst = Effect.fnUntraced(function* (plan: Plan, { symbols }: Flags, venue: Venue) {
  const { print, confirm, width } = yield* Terminal
  if (confirm === undefined) return yield* wrongUsage("arguments", "there is no terminal to ask on, so pass --yes")
  const [network] = yield* Effect.all([venue.network, venue.secret])
  const read = Effect.flatMap(venue.watch(), (opened) =>
    Effect.all({ network: Effect.succeed(opened.network), address: opened.address, account: readHoldings(opened) }),
  )
  const found = yield* briefly(Effect.scoped(read))
  const action = planLines(plan.summary, width())
  if (Either.isLeft(found)) {
    yield* print(...headerLines(network, `Could not be read. ${sentenceOf(found.left)}`), ...action, "")
  } else {
    const { account, network, address } = found.right
    const held = inMarkets(symbols, account)
    yield* print(...headerLines(network, address), equityLine(account), "", ...holdingLines(held, width()), "")
    yield* print(...action, field("", `That is ${listed(plan.takes(held)) || "nothing"} at present.`))
  }
  if (!(yield* confirm("Go ahead?"))) return yield* failWith("Nothing was done.")
}, failIfInterrupted("Nothing was done."))

const inOwnWords = (error: Trader.TradeError): Failure => {
  if (error._tag !== "OrderOutcomeUnknown") return error
  const cause = error.cause === undefined ? "" : ` ${sentenceOf(error.cause)}`
  return failWith(`It may have done only part of its work, so run it again.${cause}`)
}

const act = Effect.fnUntraced(function* (plan: Plan, { symbols, yes, wait }: Flags, venue: Venue) {
  const { print, warn, width } = yield* Terminal
  const opened = yield* venue.trade({ outwaitRestart: wait })
  const { trader, network, address } = opened
  const running = yield* Effect.fork(Effect.either(plan.run(trader)))
  if (yes) {
    const account = Either.getOrElse(yield* briefly(address), () => "Unknown")
    yield* print(...headerLines(network, account), ...planLines(plan.summary, width()))
  }
  const result = yield* Fiber.join(running)
  if (Either.isLeft(result) && result.left._tag === "InvalidInput") return yield* result.left

  const left = yield* briefly(readHoldings(opened))
  if (Either.isRight(left)) {
    yield* print("", [styled("bold", "What is left")], equityLine(left.right), "", ...holdingLines(left.right, width()))
  }
  yield* Either.mapLeft(result, inOwnWords)
  if (Either.isLeft(left)) return yield* warn(`Done, but what is left could not be read: ${sentenceOf(left.left)}`)
  // The history of TWAPs may trail the stop that the exit has proved.
  const fresh = listed(plan.takes(inMarkets(symbols, { ...left.right, twaps: [] })))
  if (fresh !== "") return yield* failWith(`Something has since opened ${fresh}, so stop the bot and run this again.`)
}, failIfInterrupted("It was interrupted, and may have done only part of its work, so run it again."))

const carryOut = (plan: Plan, flags: Flags, venue: Venue): ReturnType<Command> =>
  Effect.zipRight(flags.yes ? Effect.void : askFirst(plan, flags, venue), act(plan, flags, venue))

const whereOf = ({ symbols }: Flags): string => (symbols.length === 0 ? "" : ` in ${symbols.join(", ")}`)

export const cancelAll: Command = (flags, venue) => {
  const keepStops = flags["keep-stops"]
  const stops = keepStops ? "except the stops of positions" : "stops included"
  const isKept = (order: Market.Order, { positions }: Holdings): boolean =>
    keepStops === true && isStop(order) && positions.some(({ asset }) => asset.assetId === order.asset.assetId)
  const plan: Plan = {
    summary: `Cancel every order${whereOf(flags)}, ${stops}. Positions stay.`,
    run: (trader) => trader.cancelAll({ symbol: flags.symbols[0], keepStops }),
    takes: (held) => ({
      positions: [],
      openOrders: held.openOrders.filter((order) => !isKept(order, held)),
      twaps: keepStops ? [] : held.twaps,
    }),
  }
  return carryOut(plan, flags, venue)
}

export const flatten: Command = Effect.fnUntraced(function* (flags, venue) {
  const { symbols, "max-slippage": given = "0.05" } = flags
  yield* matching("max-slippage", given, /^0?\.(?=.*[1-9])\d{1,6}$/, "a fraction between 0 and 1, such as 0.02")
  const maxSlippage = yield* Decimal.parse(given.replace(/^\./, "0."))
  const percent = Decimal.format(Decimal.multiply(maxSlippage, "100"))
  const plan: Plan = {
    summary: `Cancel every order and close every position${whereOf(flags)}, within ${percent}% of the mark.`,
    run: (trader) => trader.flatten({ symbols: symbols.length === 0 ? undefined : symbols, maxSlippage }),
    takes: (held) => held,
  }
  yield* carryOut(plan, flags, venue)
})
