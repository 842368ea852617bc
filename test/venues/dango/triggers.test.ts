import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Archive, Decimal, Feed, Indexer, Info, Subscriptions } from "effect-dango"
import { collect, pass, settle } from "../../streams/harness.js"
import { keyOf, onSandbox, pairId } from "../../streams/sandbox.js"

const updatesOf = (address) => ({ channel: "orderUpdates", provider: "dango", address })
const shown = (orders) =>
  orders.flat().map((order) => {
    const name = order.isTrigger ? `${order.type} at ${Decimal.format(order.triggerPrice)}` : "order"
    return `${order.side} ${Decimal.format(order.originalSize)} ${name}: ${order.status} ${order.rawStatus}`
  })
const triggersIn = ({ seen }) =>
  shown(
    seen
      .splice(0)
      .flat()
      .filter((order) => order.isTrigger),
  )

const limit = (size, limit_price, more) => ({
  submit_order: { pair_id: pairId, size, kind: { limit: { limit_price } }, reduce_only: false, ...more },
})
const terms = (trigger_price, size) => ({ trigger_price, max_slippage: "0.02", size })
const trigger = (trigger_direction, price, size) => ({
  submit_conditional_order: { pair_id: pairId, trigger_direction, ...terms(price, size) },
})

describe.each([true, false])("order updates, with /ws %s,", (hasWs) => {
  /** Empty books, but that `user` is long 1 at 2000 against `other`. */
  const test = (name, body, options) =>
    it.effect(
      name,
      onSandbox(
        function* (tools) {
          const { sandbox, user } = tools
          const other = (yield* sandbox.createAccount({ ...(yield* keyOf(2)), margin: "100000" })).address
          const send = (sender, ...trades) => {
            const execute = (trade) => ({ execute: { contract: sandbox.addresses.perps, msg: { trade }, funds: {} } })
            return Effect.zipRight(sandbox.executeAs(sender, trades.map(execute)), settle)
          }
          const runCron = (price) =>
            Effect.all([sandbox.setPrice(pairId, price), pass(60_000), sandbox.makeBlock, settle])
          yield* Effect.all([send(other, limit("-1", "2000")), send(user, limit("1", "2000"))])
          yield* body({ ...tools, other, send, runCron })
        },
        { hasWs, sandbox: { vaultFunding: 0 }, ...options },
      ),
    )

  test(
    "put cron's events last in a block, though the indexer and the archive number them first",
    function* ({ sandbox, user, other, send, height }) {
      yield* send(user, trigger("below", "1990"))
      yield* Effect.all([sandbox.setPrice(pairId, "1980"), pass(60_000)])
      const updates = yield* collect(Feed.subscribe(updatesOf(other)))
      const events = yield* collect(Subscriptions.perpsEvents({ users: [other] }))
      yield* send(other, limit("1", "1975"))
      expect(events.seen.map(({ event }) => event._tag)).toEqual(["OrderPersisted", "OrderFilled", "OrderRemoved"])
      expect(events.seen.map(({ index }) => index)).toEqual([0, 3, 4])
      expect(shown(updates.seen)).toEqual(["BUY 1 order: FILLED filled"])

      const { value: block } = yield* (yield* Indexer.Indexer).block(yield* height)
      expect([block.events[0], block.events.at(-1)].map((event) => event.transactionType)).toEqual(["cron", "tx"])
      const newest = yield* (yield* Archive.Archive).perpsEvents({ first: 1 })
      expect(newest.items[0].event._tag).toBe("OrderPersisted")
    },
    { archiveUrl: "http://sandbox.invalid/archive" },
  )

  test("keep an order that one's own stop passed over and filled nothing", function* ({ user, other, send, runCron }) {
    yield* send(user, limit("0.5", "1975"), trigger("below", "1990"))
    const updates = yield* collect(Feed.subscribe(updatesOf(user)))
    const events = yield* collect(Subscriptions.perpsEvents({ users: [user], types: ["OrderRemoved"] }))
    yield* runCron("1980")
    expect(events.seen).toHaveLength(1)
    expect(yield* (yield* Info.Info).ordersByUser(user)).toHaveLength(1)
    yield* send(other, limit("-0.5", "1975"))
    expect(shown(updates.seen)).toEqual([
      "SELL 1 STOP_MARKET at 1990: CANCELLED slippage_exceeded",
      "BUY 0.5 order: FILLED filled",
    ])
  })

  test("keep one that a stranger's stop passed over, and cancel one that a fill did", function* (tools) {
    const { user, other, send, runCron } = tools
    yield* Effect.all([send(other, limit("1", "1990")), send(user, trigger("below", "1900"))])
    const updates = yield* collect(Feed.subscribe(updatesOf(other)))
    // The bid is now outside the price band.
    yield* runCron("1850")
    expect(updates.seen).toEqual([])
    yield* Effect.all([send(other, limit("0.2", "1845")), send(user, trigger("below", "1900")), runCron("1850")])
    expect(shown(updates.seen)).toContain("BUY 1 order: CANCELLED price_band_violation")
  })

  test("follow triggers as they are placed, replaced, resized, cancelled and fired", function* (tools) {
    const { user, other, send, runCron } = tools
    yield* send(user, trigger("above", "2100", "-0.4"))
    const updates = yield* collect(Feed.subscribe(updatesOf(user)))
    yield* Effect.all([send(user, trigger("below", "1900")), send(user, trigger("below", "1990"))])
    yield* Effect.all([send(other, limit("-1", "2000")), send(user, limit("1", "2000"))])
    const stop = updates.seen.flat().findLast((order) => order.isTrigger)
    expect(triggersIn(updates)).toEqual([
      "SELL 1 STOP_MARKET at 1900: OPEN conditional_order_placed",
      "SELL 1 STOP_MARKET at 1900: CANCELLED replaced",
      "SELL 1 STOP_MARKET at 1990: OPEN conditional_order_placed",
      "SELL 2 STOP_MARKET at 1990: OPEN conditional_order_placed",
    ])
    const open = yield* Feed.read(updatesOf(user))
    expect(open.map(({ orderId }) => orderId)).toEqual([`${pairId}:above:2100`, stop.orderId])
    yield* send(user, { cancel_conditional_order: { one: { pair_id: pairId, trigger_direction: "above" } } })
    yield* Effect.all([send(other, limit("2", "1975")), runCron("1980")])
    expect(shown(updates.seen)).toEqual([
      "SELL 0.4 TAKE_PROFIT_MARKET at 2100: CANCELLED canceled",
      "SELL 2 STOP_MARKET at 1990: TRIGGERED conditional_order_triggered",
      "SELL 2 order: FILLED order_filled",
    ])
  })

  test("end the triggers that the chain drops with no event", function* ({ user, other, send }) {
    yield* Effect.all([send(user, trigger("below", "1900", "-1")), send(other, limit("-5", "2000"))])
    const updates = yield* collect(Feed.subscribe(updatesOf(user)))
    yield* send(user, limit("1", "2000"), trigger("above", "2200", "-1"))
    expect(triggersIn(updates)).toEqual(["SELL 1 TAKE_PROFIT_MARKET at 2200: OPEN conditional_order_placed"])
    yield* send(user, limit("1", "2000", { tp: terms("2100") }))
    expect(triggersIn(updates)).toEqual([
      "SELL 1 STOP_MARKET at 1900: CANCELLED replaced",
      "SELL 1 TAKE_PROFIT_MARKET at 2200: CANCELLED replaced",
      "SELL 3 TAKE_PROFIT_MARKET at 2100: OPEN conditional_order_placed",
    ])
    yield* Effect.all([send(other, limit("5", "1990")), send(user, limit("-4", "1990", { sl: terms("2050") }))])
    expect(triggersIn(updates)).toEqual([
      "SELL 3 TAKE_PROFIT_MARKET at 2100: CANCELLED position_closed",
      "BUY 1 STOP_MARKET at 2050: OPEN conditional_order_placed",
    ])
    expect(shown(yield* Feed.read(updatesOf(user)))).toEqual([
      "BUY 1 STOP_MARKET at 2050: OPEN conditional_order_placed",
    ])
  })
})
