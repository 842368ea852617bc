/** Other people's recordings of Hyperliquid, read through the client. `HYPERLIQUID_SAMPLES` names their folder. */
import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect } from "@effect/vitest"
import { Option } from "effect"
import { bid, inTime, scenario, text } from "./harness.js"

const folder = process.env.HYPERLIQUID_SAMPLES
const recorded = (type) => {
  const names = readdirSync(folder).filter((name) => name.startsWith(`info-${type}`))
  expect(names).not.toEqual([])
  return names.map((name) => JSON.parse(readFileSync(join(folder, name), "utf8")))
}
const exact = (amount) => amount?.replace(/(\.\d*?)0+$/, "$1").replace(/\.$/, "")
const answering = (type, reply) => (body) => (body.type === type ? reply : undefined)
const byId = (rows) => rows.toSorted(([a], [b]) => Number(a) - Number(b))

describe.skipIf(!folder)("recordings", () => {
  scenario("account states and spot balances", function* ({ hyperliquid, wire }) {
    for (const state of recorded("clearinghouseState")) {
      wire.answer = answering("clearinghouseState", state)
      const { equity, availableMargin, marginUsed, withdrawable, maintenanceMargin, positions, time } =
        yield* hyperliquid.account()
      const { marginSummary, crossMaintenanceMarginUsed } = state
      expect([equity, marginUsed, withdrawable, maintenanceMargin].map(text)).toEqual(
        [marginSummary.accountValue, marginSummary.totalMarginUsed, state.withdrawable, crossMaintenanceMarginUsed].map(
          exact,
        ),
      )
      // None of them has a resting order, or a cross position above 10x under today's rule for withdrawals.
      expect(text(availableMargin)).toBe(exact(state.withdrawable))
      expect(time?.epochMillis).toBe(state.time)
      expect(positions.map(({ side, size }) => `${side === "SHORT" ? "-" : ""}${text(size)}`)).toEqual(
        state.assetPositions.map(({ position }) => exact(position.szi)),
      )
    }
    for (const state of recorded("spotClearinghouseState")) {
      wire.answer = answering("spotClearinghouseState", state)
      expect((yield* hyperliquid.spotBalances()).map(({ total, hold }) => [text(total), text(hold)])).toEqual(
        state.balances.map(({ total, hold }) => [exact(total), exact(hold)]),
      )
    }
  })

  scenario("orders and fills", function* ({ hyperliquid, wire }) {
    const ours = (orders) =>
      byId(orders.map(({ orderId, price, remainingSize }) => [orderId, text(price), text(remainingSize)]))
    const theirs = (orders) => byId(orders.map(({ oid, limitPx, sz }) => [`${oid}`, exact(limitPx), exact(sz)]))
    for (const orders of [...recorded("frontendOpenOrders"), ...recorded("openOrders")]) {
      wire.answer = answering("frontendOpenOrders", orders)
      expect(ours(yield* hyperliquid.openOrders())).toEqual(theirs(orders))
    }
    for (const updates of recorded("historicalOrders")) {
      wire.answer = answering("historicalOrders", updates)
      expect(ours(yield* hyperliquid.orderHistory()).sort()).toEqual(theirs(updates.map(({ order }) => order)).sort())
    }
    for (const reply of recorded("orderStatus").flat()) {
      wire.answer = answering("orderStatus", reply)
      expect(ours(Option.toArray(yield* hyperliquid.order({ orderId: 1 })))).toEqual(
        theirs(reply.order ? [reply.order.order] : []),
      )
    }
    for (const fills of recorded("userFills")) {
      wire.answer = answering("userFills", fills)
      expect((yield* hyperliquid.fills()).map(({ size, price }) => `${text(size)}@${text(price)}`).sort()).toEqual(
        fills.map(({ sz, px }) => `${exact(sz)}@${exact(px)}`).sort(),
      )
    }
  })

  scenario("a lost reply is settled from a recorded status and its fill", function* ({ hyperliquid, wire }) {
    // An order from before the signing is an earlier one under the same key, so the recording is moved to the present.
    const now = (yield* hyperliquid.account()).time.epochMillis
    const [[, then]] = recorded("orderStatus")
    const moved = (reply) => JSON.parse(JSON.stringify(reply).replaceAll(then.order.statusTimestamp, now))
    const [status, fills] = [then, recorded("userFillsByTime")[0]].map(moved)
    const duplicate = { status: "err", response: "Invalid nonce: duplicate nonce 1" }
    wire.answer = ({ action, type }) => (action ? duplicate : { orderStatus: status, userFillsByTime: fills }[type])
    const placed = yield* inTime(hyperliquid.placeOrder(bid({ size: "0.0025", price: "4650.4", timeInForce: "IOC" })))
    expect([placed.status, placed.orderId, text(placed.averagePrice)]).toEqual([
      "FILLED",
      `${fills[0].oid}`,
      fills[0].px,
    ])
  })
})
