/** A paper account as a `Trader`'s venue. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import { OrderOutcomeUnknown, OrderRejected } from "../../errors/order.js"
import { RecentMap } from "../../internal/recentMap.js"
import { format } from "../../schema/market/Decimal.js"
import type * as Market from "../../schema/market/Market.js"
import { keyReused } from "../../trading/sending/keys.js"
import type { Account, Placed, ReadError, TradeError } from "../../trading/Trader.js"
import { randomKey } from "../../trading/trader/ownKey.js"
import { noteAction, runOrRefused } from "../../trading/trader/partway.js"
import type { CheckedOrder, Venue, VenueAccount } from "../../trading/trader/venue.js"
import { abs } from "../engine/fixed.js"
import type { AccountFile } from "./accountFile.js"
import { cancel, setLeverage, setStop, submit } from "./orders.js"
import { savedKey } from "./savedAccount.js"
import { maxKeys, type OrderResult, type Outcome, type Paper, type PaperMarket, user } from "./state.js"
import { CurrentPlayer, Topic } from "./topic.js"
import { toDecimal } from "./units.js"
import { accountView, historySince, holdingsOf, ordersIn, positionIn } from "./views.js"

interface Source {
  readonly provider: string
  /** Finds a market, and has its data flow from then on. With `"now"`, its rules are the provider's present ones. */
  readonly find: (symbol: string, when?: "now") => Effect.Effect<PaperMarket, ReadError>
  /** Bounds a wait for a market's next price. A replay needs none, since its data ends. */
  readonly inTime?: <A, E>(market: PaperMarket, wait: Effect.Effect<A, E>) => Effect.Effect<A, E | ReadError>
  /**
   * Ends once the program's other fibers have had their turn, as they do while a real order is on its way. So a reader
   * of `fills` that was forked just before an order gets its fill.
   */
  readonly rest: Effect.Effect<void>
  readonly file?: AccountFile | undefined
}

export interface PaperVenue extends Venue {
  /** Tells readers what has happened to the account. Call it after each change. */
  readonly announce: () => void
  /** Ends `fills` and `changes`, as `Topic.end` does. */
  readonly endStreams: (forGood: boolean) => void
}

/** The first use of an idempotency key. One from before a restart has no `market`, since it waits for no price. */
interface KeyUse {
  readonly fingerprint: string
  readonly outcome: Outcome
  readonly market?: PaperMarket
}

/** It is saved with its key, so the same order must give the same text in every release. */
const fingerprintOf = ({ asset }: Market.Instrument, order: CheckedOrder): string => {
  const { side, size, price, triggerPrice, takeProfit, stopLoss, reduceOnly } = order
  const amounts = [size, price, triggerPrice, takeProfit, stopLoss].map((amount) => amount && format(amount))
  const how = order.price === undefined ? format(order.maxSlippage) : order.timeInForce
  return [asset.assetId, side, ...amounts, reduceOnly, how].join()
}

const digestOf = ({ equity, availableMargin, positions, openOrders }: Account): string =>
  [
    ...[equity, availableMargin].map(format),
    ...positions.map(({ asset, side, size, markPrice, leverage }) => [
      asset.assetId,
      side,
      format(size),
      format(markPrice),
      leverage,
    ]),
    ...openOrders.map(({ orderId, status, remainingSize }) => [orderId, status, format(remainingSize)]),
  ].join()

export const makeVenue = (paper: Paper, source: Source): PaperVenue => {
  const { file, inTime = (_, wait) => wait } = source
  const fills = new Topic<Market.Fill>("events")
  const touched = new Topic<true>("state")
  const keys = new RecentMap<string, KeyUse>(maxKeys)
  for (const [key, { fingerprint, result }] of file?.keys ?? []) {
    keys.set(key, { fingerprint, outcome: Either.mapLeft(result, (refusal) => new OrderRejected(refusal)) })
  }
  // These keys never leave the process, so a count tells them apart at less cost than random bytes.
  const keyPrefix = randomKey()
  let keyCount = 0
  const account = Effect.sync(() => accountView(paper))

  const marketsOf = (instrument: Market.Instrument | undefined): ReadonlyArray<PaperMarket> =>
    instrument === undefined ? [...paper.markets.values()] : [paper.market(instrument)]
  const orders: VenueAccount["orders"] = (where) =>
    Effect.sync(() => marketsOf(where).flatMap((market) => ordersIn(paper, market)))

  const announce = (): void => {
    file?.save()
    if (paper.newFills.length > 0) for (const fill of paper.newFills.splice(0)) fills.publish(fill)
    touched.publish(true)
  }
  announce()

  const send = <A, E>(act: () => Effect.Effect<A, E>): Effect.Effect<A, E> =>
    Effect.withFiberRuntime(({ currentContext }) => {
      const outcome = act()
      if (paper.newFills.length > 0 && !Context.get(currentContext, CurrentPlayer)?.isAlone())
        return Effect.zipRight(Effect.ensuring(source.rest, Effect.sync(announce)), outcome)
      announce()
      return outcome
    })

  /**
   * An entry runs only while the file can be written, and succeeds only once the file has it. If the write fails even
   * so, it has run in this process but a restart may lose it. An exit waits for no file.
   */
  const whenSaved = <A>(
    entry: Effect.Effect<A, TradeError>,
    doubt: (result: A) => { readonly idempotencyKey?: string; readonly action?: string },
    hasRun = (): boolean => false,
  ): Effect.Effect<A, TradeError> =>
    file === undefined
      ? entry
      : Effect.tap(Effect.zipRight(Effect.unless(file.checkWritable, hasRun), entry), (result) => {
          const cause = file.failure()
          return cause === undefined ? Effect.void : new OrderOutcomeUnknown({ ...doubt(result), cause })
        })

  const outcomeOf = (market: PaperMarket | undefined, outcome: Outcome): Outcome =>
    market === undefined || market.waiting.length === 0 ? outcome : inTime(market, outcome)

  /** The outcome of an order that the current call sent. */
  const ownOutcome = (market: PaperMarket, outcome: Outcome): Outcome =>
    Effect.zipLeft(outcomeOf(market, outcome), noteAction)

  const run = (market: PaperMarket, order: CheckedOrder): Outcome =>
    send(() => outcomeOf(market, submit(paper, market, order)))

  /** With nothing to cancel or to wait for, and a candle's open at which any size trades, an exit cannot miss. */
  const exitAtOnce: Venue["exitAtOnce"] = ({ symbols = [...paper.markets.keys()], orders, maxSlippage }) => {
    const markets = symbols.flatMap((symbol) => paper.markets.get(symbol) ?? [])
    const isAtOpen = (market: PaperMarket): boolean =>
      market.waiting.length === 0 && market.book === undefined && paper.host.openNow?.(market) !== undefined
    const mayCancel = orders !== "none" && !(paper.book.isEmpty && paper.exits.isEmpty)
    if (mayCancel || markets.length < Math.max(1, symbols.length) || !markets.every(isAtOpen)) return undefined
    if (maxSlippage === undefined) return Effect.void
    return send(() => {
      for (const market of markets) {
        const held = paper.accounts.positionSize(user, market.pairId)
        const side = held > 0n ? "SELL" : "BUY"
        if (held !== 0n) submit(paper, market, { side, size: toDecimal(abs(held)), reduceOnly: true, maxSlippage })
      }
      return Effect.void
    })
  }

  const markOf = (market: PaperMarket): bigint | undefined => market.mark ?? paper.host.openNow?.(market)

  return {
    announce,
    endStreams: (forGood) => {
      fills.end(forGood)
      touched.end(forGood)
    },
    provider: source.provider,
    instrument: (symbol, when) => Effect.map(source.find(symbol, when), ({ instrument }) => instrument),
    account: {
      account,
      changes: touched.stream.pipe(
        Stream.map(() => accountView(paper)),
        Stream.changesWith((a, b) => digestOf(a) === digestOf(b)),
      ),
      fills: fills.stream,
      known: () => holdingsOf(paper),
      orders,
      positions: (where) => Effect.sync(() => marketsOf(where).flatMap((market) => positionIn(paper, market) ?? [])),
      netSize: ({ asset }) => Effect.sync(() => toDecimal(paper.accounts.positionSize(user, asset.assetId))),
      recentOrders: orders,
      fillsSince: (time) =>
        fills
          .after(() => historySince(paper, time).fills.filter((fill) => !paper.newFills.includes(fill)))
          .pipe(Stream.filter(({ createdAt }) => createdAt.epochMillis >= time.epochMillis)),
      history: (since) => Effect.sync(() => historySince(paper, since)),
      isWatched: () => true,
    },
    sends: {
      settle: (where) =>
        Effect.suspend(() => {
          const waits = marketsOf(where).flatMap((market) =>
            market.waiting.map(({ outcome }) => outcomeOf(market, outcome)),
          )
          return Effect.forEach(waits, Effect.ignore, { discard: true })
        }),
      knowsKey: (key) => Effect.sync(() => keys.has(key)),
      orderUnder: (key) =>
        Effect.suspend(() => {
          const first = keys.get(key)
          return first === undefined
            ? Effect.succeed(undefined)
            : Effect.orElseSucceed(outcomeOf(first.market, first.outcome), () => undefined)
        }),
      newKey: () => `${keyPrefix}-${++keyCount}`,
      forgetKey: (key) => Effect.sync(() => void keys.delete(key)),
    },
    markPrice: (instrument) =>
      Effect.suspend(() => {
        const market = paper.market(instrument)
        const isKnown = (): boolean => markOf(market) !== undefined
        const known = isKnown()
          ? Effect.void
          : inTime(market, Stream.runDrain(Stream.takeUntil(touched.stream, isKnown)))
        return Effect.map(known, () => toDecimal(markOf(market) ?? 0n))
      }),
    place: (instrument, order, key, isOwnKey) => {
      // Only a failed write tells the caller a key of our own, so with no file there is nothing to remember.
      if (isOwnKey && file === undefined) return run(paper.market(instrument), order)
      const fingerprint = fingerprintOf(instrument, order)
      const keep = (result: OrderResult): void => file?.addKey(savedKey(key, fingerprint, result))
      const entry = send(() => {
        const market = paper.market(instrument)
        const first = keys.get(key) ?? {
          fingerprint,
          market,
          outcome: submit(paper, market, order, isOwnKey ? undefined : keep),
        }
        if (first.fingerprint !== fingerprint) return keyReused()
        keys.set(key, first)
        // An order that never met a price may be tried again.
        return Effect.tapError(ownOutcome(market, first.outcome), ({ _tag }) =>
          Effect.sync(() => _tag !== "OrderRejected" && keys.delete(key)),
        )
      })
      const doubt = (placed: Placed) => {
        // The caller now learns the key, and may ask about it after a restart.
        if (isOwnKey) keep(Either.right(placed))
        return { idempotencyKey: key }
      }
      return whenSaved(entry, doubt, () => keys.has(key))
    },
    replace: (instrument, stale, fresh) => {
      const change = send(() => {
        const market = paper.market(instrument)
        for (const order of stale) cancel(paper, order)
        const outcomes = fresh.map((quote) => submit(paper, market, quote))
        // All are awaited before one fails the call, since a later one may have run.
        const ended = Effect.forEach(outcomes, (outcome) => Effect.either(ownOutcome(market, outcome)))
        const results = Effect.map(Effect.flatMap(ended, runOrRefused), (results) => ({ results, removed: stale }))
        return stale.length > 0 ? Effect.zipRight(noteAction, results) : results
      })
      return fresh.length === 0 ? change : whenSaved(change, () => ({ action: "setOrders" }))
    },
    cancel: (orders) =>
      Effect.sync(() => {
        for (const order of orders) cancel(paper, order)
        announce()
      }),
    setStop: (instrument, change) =>
      Effect.sync(() => {
        setStop(paper, paper.market(instrument), change)
        announce()
      }),
    setLeverage: (instrument, leverage) =>
      whenSaved(
        send(() => setLeverage(paper, paper.market(instrument), leverage)),
        () => ({ action: "setLeverage" }),
      ),
    exitAtOnce,
    close: ({ asset, side, size }, maxSlippage) =>
      Effect.suspend(() => {
        const market = paper.markets.get(asset.assetId)
        if (market === undefined) return Effect.void
        const order: CheckedOrder = { side: side === "LONG" ? "SELL" : "BUY", size, reduceOnly: true, maxSlippage }
        return Effect.asVoid(run(market, order))
      }),
  }
}
