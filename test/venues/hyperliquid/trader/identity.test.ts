/** No call succeeds without knowing whose account it is. */
import { expect } from "@effect/vitest"
import { Clock, Effect, Fiber, Layer, Stream } from "effect"
import { NativeSecret } from "effect-dango/node"
import { bid, build, collect, eth, holds, summary } from "../../../trading/traderSuite.js"
import { addressOf, alice, bob, hang, limit, orderAction, privateKey, text } from "../client/harness.js"
import { newProcess, scenario } from "./harness.js"

const buy = eth({ side: "BUY", size: "1" })
const agent = ({ wire }, client = {}) =>
  wire.around(build(newProcess(Layer.empty, {}, { secret: NativeSecret.eip712(privateKey(2)), ...client })))
const rolesAsked = ({ wire }) => wire.asked.filter(({ type }) => type === "userRole").length

/** The field that each call blames. With nothing open, none of them has anything to send. */
const blamed = (trader) =>
  Effect.forEach(
    [
      trader.account,
      trader.cancelAll(),
      trader.closePosition("ETH"),
      trader.flatten(),
      trader.setOrders("ETH", []),
      Stream.runDrain(trader.changes),
      Stream.runDrain(trader.fills),
    ],
    (call) => Effect.map(Effect.flip(call), ({ _tag, field }) => `${_tag} ${field}`),
  ).pipe(Effect.map((all) => [...new Set(all)]))

const endings = {
  expired: () => Effect.sleep("10 minutes"),
  replaced: ({ sandbox }) =>
    Effect.zipRight(sandbox.approveAgent(alice, addressOf(9), "bot"), Effect.sleep("61 seconds")),
}
const approve = ({ sandbox }) =>
  Effect.flatMap(Clock.currentTimeMillis, (now) => sandbox.approveAgent(alice, bob, `bot valid_until ${now + 600_000}`))

for (const [how, end] of Object.entries(endings)) {
  for (const given of ["nothing", "address", "vaultAddress"]) {
    const start = Effect.fnUntraced(function* (scene) {
      yield* approve(scene)
      const vaultAddress = yield* scene.sandbox.createSubAccount(alice, "grid")
      return yield* agent(scene, { nothing: {}, address: { address: alice }, vaultAddress: { vaultAddress } }[given])
    })

    scenario(`an agent that was ${how} before it began fails every call, given ${given}`, function* (scene) {
      const trader = yield* start(scene)
      yield* end(scene)
      expect(yield* blamed(trader)).toEqual(["InvalidInput secret"])
      expect(rolesAsked(scene)).toBe(1)
    })

    scenario(`an agent that is ${how} while idle fails every call, given ${given}`, function* (scene) {
      const trader = yield* start(scene)
      yield* Effect.zipRight(trader.account, end(scene))
      expect(rolesAsked(scene)).toBe(1)
      expect(yield* Effect.flip(trader.closePosition("ETH"))).toMatchObject({ field: "secret" })
      expect(yield* blamed(trader)).toEqual(["InvalidInput secret"])
    })
  }
}

scenario("streams end within seconds of an agent's expiry, for one check a minute", function* (scene) {
  yield* Effect.zipRight(approve(scene), Effect.sleep("30 seconds"))
  const trader = yield* agent(scene)
  const from = yield* Clock.currentTimeMillis
  const streams = [trader.changes, trader.fills].map((stream) => Effect.flip(Stream.runDrain(stream)))
  expect(yield* Effect.all(streams, { concurrency: 2 })).toMatchObject([{ field: "secret" }, { field: "secret" }])
  const late = (yield* Clock.currentTimeMillis) - from - 570_000
  expect([late >= 0, late <= 3_000, rolesAsked(scene) <= 12]).toEqual([true, true, true])
})

scenario("a refused order has the key checked at once", function* (scene) {
  yield* approve(scene)
  const trader = yield* agent(scene)
  const stream = yield* Effect.fork(Effect.flip(Stream.runDrain(trader.changes)))
  yield* Effect.zipRight(trader.place(buy), scene.sandbox.approveAgent(alice, addressOf(9), "bot"))
  expect(yield* Effect.flip(trader.place(buy))).toMatchObject({ reason: "Unauthorized" })
  expect(yield* Effect.flip(trader.account)).toMatchObject({ field: "secret" })
  expect(yield* Effect.timeout(Fiber.join(stream), "1 second")).toMatchObject({ field: "secret" })
})

for (const key of [1, 2]) {
  scenario(
    `a sub-account given as address fails every call of ${key === 1 ? "its owner" : "an agent"}`,
    function* (scene) {
      yield* approve(scene)
      const address = yield* scene.sandbox.createSubAccount(alice, "grid")
      const trader = yield* agent(scene, { address, secret: NativeSecret.eip712(privateKey(key)) })
      expect(yield* blamed(trader)).toEqual(["InvalidInput address"])
      expect((yield* Effect.flip(trader.place(buy))).message).toContain("vaultAddress")
    },
  )
}

scenario("a check of the key that hangs holds up no exit and no order", function* (scene) {
  yield* approve(scene)
  const trader = yield* agent(scene, { address: alice })
  yield* Effect.all([trader.account, trader.place(eth(bid(1900))), Effect.sleep("2 minutes")])
  scene.wire.answer = ({ type }) => (type === "userRole" ? hang : undefined)
  yield* Effect.timeout(trader.place(buy), "1 milli")
  yield* Effect.timeout(trader.flatten(), "2 seconds")
  expect(yield* holds(trader)).toEqual([])
})

for (const first of ["reads", "trades", "cancels"]) {
  scenario(`an agent that a node has not heard of yet finds its account, when it first ${first}`, function* (scene) {
    const { sandbox, wire, resting } = scene
    yield* sandbox.executeAs(alice, orderAction(limit(1, 1950)))
    yield* sandbox.approveAgent(alice, bob)
    const clock = yield* Effect.clock
    const heardAt = clock.unsafeCurrentTimeMillis() + 5_000
    wire.answer = ({ type }) =>
      type === "userRole" && clock.unsafeCurrentTimeMillis() < heardAt ? { role: "missing" } : undefined
    const trader = yield* agent(scene)
    const [seen, fills] = [yield* collect(trader.changes), yield* collect(trader.fills)]
    if (first === "reads") expect(yield* holds(trader)).toEqual(["BUY 1 ETH 1950"])
    if (first === "cancels") expect(yield* Effect.zipRight(trader.cancelAll(), resting)).toEqual([])
    yield* Effect.zipRight(Effect.delay(trader.place(buy), "1 second"), Effect.sleep("20 seconds"))
    expect(summary(seen.at(-1))).toEqual(["LONG 1 ETH", ...(first === "cancels" ? [] : ["BUY 1 ETH 1950"])])
    expect(fills.map(({ size }) => text(size))).toEqual(["1"])
  })
}

scenario("a key with no account is an error until it has deposited", function* (scene) {
  const trader = yield* agent(scene)
  expect((yield* Effect.flip(trader.account)).message).toContain("deposit first")
  yield* Effect.zipRight(scene.sandbox.fund(bob, { margin: "500" }), Effect.sleep("15 seconds"))
  expect(text((yield* trader.account).equity)).toBe("500")
  yield* Effect.zipRight(Effect.sleep("5 minutes"), trader.account)
  expect(rolesAsked(scene)).toBe(2)
})
