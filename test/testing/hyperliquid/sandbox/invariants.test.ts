import { expect } from "@effect/vitest"
import { Effect, TestClock } from "effect"
import { HyperliquidSandbox } from "effect-dango/testing"
import { seeded } from "../../dango/perps/harness.js"
import { alice, bob, carol, ETH, exit, limit, scenario } from "./harness.js"

const users = [alice, bob, carol]
const sum = (items, figure) => items.reduce((total, item) => total + Number(figure(item)), 0)
const signedSize = ({ side, sz }) => (side === "B" ? sz : -sz)

/** What must hold between a user's reads. Gives their orders that are on the book. */
const audit = Effect.fnUntraced(function* (venue, user, deposited) {
  const [state, open, fills, funding] = yield* Effect.all([
    venue.state(user),
    venue.open(user),
    venue.read("userFills", user),
    venue.read("userFunding", user),
  ])
  const { szi = 0, unrealizedPnl = 0 } = state.assetPositions[0]?.position ?? {}
  expect(sum(fills, signedSize)).toBeCloseTo(Number(szi), 8)
  for (const { oid, origSz, sz } of open) {
    expect(
      sum(
        fills.filter((fill) => fill.oid === oid),
        ({ sz }) => sz,
      ),
    ).toBeCloseTo(origSz - sz, 8)
  }
  const resting = open.filter(({ isTrigger }) => !isTrigger)
  const reducing = sum(
    resting.filter(({ reduceOnly }) => reduceOnly),
    signedSize,
  )
  expect(reducing * szi <= 0 && Math.abs(reducing) <= Math.abs(szi) + 1e-9).toBe(true)
  if (!fills.some(({ liquidation }) => liquidation?.method === "backstop")) {
    const gains = sum(fills, ({ closedPnl, fee }) => closedPnl - fee) + sum(funding, ({ delta }) => delta.usdc)
    expect(Number(state.marginSummary.accountValue)).toBeCloseTo(deposited + gains + Number(unrealizedPnl), 3)
  }
  return resting
})

scenario("random trading keeps positions, orders, the book and money in agreement", {}, function* (venue) {
  const { below, pick } = seeded(1)
  let mark = 2000
  const near = (reach) => mark + below(2 * reach + 1) - reach
  yield* venue.act(carol, { type: "updateLeverage", asset: ETH, isCross: false, leverage: 25 })

  for (let step = 1; step <= 500; step++) {
    const user = pick(users)
    const size = (pick([1, -1]) * (1 + below(200))) / 10
    const order = limit(size, near(15), pick(["Gtc", "Gtc", "Ioc", "Alo"]), { r: below(5) === 0 })
    const exits = [exit(-size, "tp", near(40), {}, below(2) === 0), exit(-size, "sl", near(40))]
    const oid = pick([{ oid: 1 }, ...(yield* venue.open(user))]).oid
    const place = () => venue.order(user, order)
    yield* pick([
      ...[place, place, place, place],
      () => venue.group(user, "normalTpsl", order, ...exits),
      () => venue.group(user, "positionTpsl", ...exits.map((each) => ({ ...each, s: "0" }))),
      () => venue.act(user, { type: "cancel", cancels: [{ a: ETH, o: oid }] }),
      () => venue.act(user, { type: "modify", oid, order: pick([order, ...exits]), a: below(2) === 0 }),
      () => {
        mark = near(25)
        return pick([venue.setPrice, HyperliquidSandbox.tradeTo])("ETH", mark)
      },
      () => TestClock.adjust("20 minutes"),
    ])()
    if (step % 20 !== 0) continue

    const resting = (yield* Effect.forEach(users, (each) => audit(venue, each, 10_000))).flat()
    const [bids, asks] = (yield* venue.info({ type: "l2Book", coin: "ETH" })).levels
    expect(Number(bids[0]?.px ?? 0)).toBeLessThan(Number(asks[0]?.px ?? Number.POSITIVE_INFINITY))
    for (const { px, sz, n } of [...bids, ...asks]) {
      const level = resting.filter(({ limitPx }) => limitPx === px)
      expect([sum(level, (each) => each.sz), level.length]).toEqual([expect.closeTo(Number(sz), 8), n])
    }
  }
  const history = (yield* Effect.forEach(users, (user) => venue.read("historicalOrders", user))).flat()
  expect(history.map(({ status }) => status)).toEqual(
    expect.arrayContaining(["triggered", "siblingFilledCanceled", "reduceOnlyCanceled", "selfTradeCanceled"]),
  )
})
