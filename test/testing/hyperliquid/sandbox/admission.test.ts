import { HttpBody } from "@effect/platform"
import { describe, expect } from "@effect/vitest"
import { Effect, Fiber, TestClock } from "effect"
import {
  addressOf,
  alice,
  bob,
  cloid,
  ETH,
  limit,
  orderAction,
  post,
  postRaw,
  START,
  scenario,
  send,
  signed,
} from "./harness.js"

const DAY = 86_400_000
const noop = { type: "noop" }
const done = { status: "ok", response: { type: "default" } }
const refused = (text) => ({ status: "err", response: expect.stringContaining(text) })
const approval = (index, agentName) => ({
  type: "approveAgent",
  signatureChainId: "0x1",
  hyperliquidChain: "Testnet",
  agentAddress: index === 0 ? `0x${"0".repeat(40)}` : addressOf(index),
  agentName,
  nonce: 1,
})

describe("a request", () => {
  scenario("that cannot be read gets the venue's HTTP status", {}, function* () {
    const good = yield* signed(1, orderAction(limit(1, 1900)), START)
    const withOrder = (change) => ({ ...good, action: orderAction(limit(1, 1900, "Gtc", change)) })
    const bad = [
      { ...good, extra: 1 },
      { ...good, action: { ...good.action, extra: 1 } },
      { ...good, action: { type: "frobnicate" } },
      ...[{ p: 1900 }, { p: "19e2" }, { s: "1.000000001" }, { t: { limit: { tif: "Fok" } } }, { c: "0x1" }].map(
        withOrder,
      ),
    ]
    expect(yield* Effect.forEach(bad, (body) => post("/exchange", body))).toEqual(bad.map(() => 422))
    expect((yield* postRaw("/exchange", HttpBody.text("{", "application/json"))).status).toBe(400)
    expect((yield* postRaw("/info", HttpBody.text("{}"))).status).toBe(415)
    expect(yield* post("/exchange", good)).toMatchObject({ status: "ok" })
  })

  scenario("for what is not modelled is refused by name", {}, function* (venue) {
    const twap = { type: "twapOrder", twap: { a: 10_000, b: true, s: "1", r: false, m: 10, t: false } }
    expect(yield* send(1, twap, START)).toEqual(refused("does not model spot"))
    expect(yield* post("/exchange", { action: { type: "withdraw3" } })).toEqual(refused("does not model withdraw3"))
    expect(yield* venue.order(alice, limit(1, 1, "Gtc", { a: 10_000 }))).toContain("does not model spot")
    const unheardOf = yield* postRaw("/exchange", HttpBody.unsafeJson({ action: { type: "borrowLend" } }))
    expect(yield* unheardOf.text).toContain('"borrowLend", or does not model')
    const reply = yield* postRaw("/info", HttpBody.unsafeJson({ type: "meta", dex: "xyz" }))
    expect([reply.status, yield* reply.text]).toEqual([500, "null"])
  })

  scenario("recovers a stranger if it was signed for mainnet, or in another form", {}, function* () {
    const stranger = refused("does not exist.")
    expect(yield* send(1, noop, START, {}, false)).toEqual(stranger)
    expect(yield* send(1, orderAction(limit(1, "1900.0")), START)).toEqual(stranger)
    expect(yield* send(1, { type: "order", grouping: "na", orders: [limit(1, 1900)] }, START)).toEqual(stranger)
    expect(yield* send(9, noop, START)).toEqual(refused(`User or API Wallet ${addressOf(9)} does not exist.`))
  })
})

describe("a nonce", () => {
  scenario("runs once, within a window, and above the lowest of the key's 100 highest", {}, function* () {
    expect(yield* send(1, noop, START + DAY - 60_000)).toEqual(refused("Invalid nonce: nonce too high"))
    expect(yield* send(1, noop, START - 2 * DAY + 60_000)).toEqual(refused("Invalid nonce: nonce too low"))
    for (let index = 101; index > 0; index--) {
      const reply = yield* send(1, noop, START + 2 * index)
      expect(reply).toEqual(index === 1 ? refused(`nonce too low ${START + 2} < ${START + 4}`) : done)
    }
    expect(yield* send(1, noop, START + 5)).toEqual(done)
    expect(yield* send(1, noop, START + 4)).toEqual(refused(`Invalid nonce: duplicate nonce ${START + 4}`))
    expect(yield* send(2, noop, START + 4)).toEqual(done)
  })

  scenario("is spent by a refused order and by an expired action", {}, function* (venue) {
    yield* send(1, orderAction(limit(1, 1900, "Ioc")), START)
    expect(yield* send(1, noop, START + 1, { expiresAfter: START - 1 })).toEqual(refused("Action already expired"))
    for (const nonce of [START, START + 1]) expect(yield* send(1, noop, nonce)).toEqual(refused("duplicate"))
    expect((yield* venue.ledger).actions).toMatchObject([{ user: alice, signer: alice, nonce: START, time: START }])
  })

  scenario("guards a resend, and a cloid does not", { quotes: true }, function* (venue) {
    const action = orderAction(limit(1, 2100, "Ioc", { c: cloid(1) }))
    const body = yield* signed(1, action, START)
    yield* venue.failNext({ type: "loseReply" }, { route: "exchange" })
    yield* Effect.flip(post("/exchange", body))
    expect(yield* post("/exchange", body)).toEqual(refused("duplicate nonce"))
    const { filled } = (yield* send(1, action, START + 1)).response.data.statuses[0]
    expect((yield* venue.position(alice)).szi).toBe("2.0")
    expect((yield* venue.read("orderStatus", alice, { oid: cloid(1) })).order.order.oid).toBe(filled.oid)
  })
})

describe("an agent", () => {
  scenario("trades for its master until it is replaced, revoked or expired", {}, function* (venue) {
    yield* venue.act(alice, approval(10))
    yield* venue.act(alice, approval(11, `bot valid_until ${START + 1000}`))
    yield* send(10, orderAction(limit(1, 1900)), START)
    expect([yield* venue.open(alice), yield* venue.open(addressOf(10))]).toMatchObject([[{ sz: "1.0" }], []])
    expect(yield* venue.read("userRole", addressOf(10))).toEqual({ role: "agent", data: { user: alice } })
    expect(yield* send(11, noop, START)).toEqual(done)
    yield* TestClock.adjust(1000)
    yield* venue.act(alice, approval(0))
    for (const key of [10, 11]) expect(yield* send(key, noop, START + 1)).toEqual(refused("does not exist"))
    // Its nonces were pruned, so an old action replays.
    yield* venue.act(alice, approval(10))
    yield* send(10, orderAction(limit(1, 1900)), START)
    expect(yield* venue.open(alice)).toHaveLength(2)
  })

  scenario("is one of three with a name, and two more for each sub-account", {}, function* (venue) {
    for (const index of [10, 11, 12]) yield* venue.act(alice, approval(index, `${index}`))
    expect(yield* venue.act(alice, approval(13, "13"))).toContain("Too many")
    yield* venue.createSubAccount(alice, "sub")
    expect(yield* venue.act(alice, approval(13, "13"))).toBe("ok")
    expect(yield* venue.read("extraAgents", alice)).toHaveLength(4)
  })

  scenario("acts for a sub-account or vault only of its own master", {}, function* (venue) {
    yield* venue.approveAgent(alice, addressOf(10))
    const owned = [yield* venue.createSubAccount(alice, "sub"), yield* venue.createVault(alice, "vault")]
    for (const [index, vaultAddress] of owned.entries()) {
      yield* venue.fund(vaultAddress, { margin: "1000" })
      const envelope = [orderAction(limit(1, 1900)), START + index, { vaultAddress }]
      expect(yield* send(2, ...envelope)).toEqual(refused("Vault not registered"))
      yield* send(10, ...envelope)
      expect(yield* venue.open(vaultAddress)).toHaveLength(1)
    }
    expect(yield* venue.open(alice)).toEqual([])
  })
})

describe("limits", () => {
  scenario(
    "an account's budget counts items, spares cancels, and then lets one by in 10 s",
    { requestBudget: 2 },
    function* () {
      yield* send(1, orderAction(limit(1, 1900), limit(1, 1901)), START)
      expect(yield* send(1, noop, START + 1)).toEqual(refused("Too many cumulative requests sent (3 > 2)"))
      expect(yield* send(1, { type: "cancel", cancels: [{ a: ETH, o: 1 }] }, START + 2)).toMatchObject({ status: "ok" })
      yield* TestClock.adjust("10 seconds")
      expect(yield* send(1, noop, START + 1)).toEqual(done)
      expect(yield* send(1, noop, START + 3)).toEqual(refused("Too many cumulative"))
    },
  )

  scenario("an address gets 1200 of weight a minute", { rateLimit: true }, function* (venue) {
    const ask = post("/info", { type: "userRole", user: alice })
    expect((yield* Effect.replicateEffect(ask, 21)).slice(-2)).toEqual([{ role: "user" }, 429])
    yield* TestClock.adjust("1 minute")
    expect(yield* ask).toEqual({ role: "user" })
    expect(yield* venue.ledger).toMatchObject({ rateLimited: 1, requests: { info: 22, exchange: 0 } })
  })
})

describe("the API", () => {
  scenario(
    "answers after the block, which runs post-only orders, then cancels, then takers",
    { blocks: "manual" },
    function* (venue) {
      const [{ resting }] = yield* venue.order(bob, limit(-1, 2000))
      const bodies = yield* Effect.all([
        signed(1, orderAction(limit(1, 2010, "Ioc")), START),
        signed(2, { type: "cancel", cancels: [{ a: ETH, o: resting.oid }] }, START),
        signed(3, orderAction(limit(-1, 2005, "Alo")), START),
      ])
      const replies = yield* Effect.fork(Effect.forEach(bodies, (body) => post("/exchange", body), { concurrency: 3 }))
      yield* Effect.repeat(Effect.zipRight(Effect.yieldNow(), venue.ledger), { until: ({ pending }) => pending === 3 })
      yield* venue.makeBlock
      expect((yield* Fiber.join(replies)).map(({ response }) => response.data.statuses[0])).toMatchObject([
        { filled: { avgPx: "2005.0" } },
        "success",
        { resting: {} },
      ])
    },
  )

  /** Sends Alice's actions, each after its pause. Gives the type, time and reply of each that ran, in order. */
  const race = Effect.fnUntraced(function* (venue, ...sends) {
    for (const [pause, action, nonce] of sends) {
      const body = yield* signed(1, action, START + nonce)
      yield* TestClock.adjust(pause)
      yield* Effect.fork(post("/exchange", body))
    }
    yield* TestClock.adjust("2 seconds")
    return (yield* venue.ledger).actions.map(({ action, time }) => [action.type, time - START])
  })
  const gtc = orderAction(limit(1, 1900, "Gtc", { c: cloid(1) }))
  const cancel = (f) => ({ type: "cancelByCloid", cancels: [{ asset: ETH, cloid: cloid(1) }], ...(f && { f }) })
  const timed = { blocks: { every: 400 } }

  for (const isFast of [true, false]) {
    scenario(`lets a cancel overtake an order of the block before, fast: ${isFast}`, timed, function* (venue) {
      expect(yield* race(venue, [0, gtc, 0], [500, cancel(isFast), 1])).toEqual([
        ["cancelByCloid", 800],
        ["order", 800],
      ])
      expect(yield* venue.open(alice)).toHaveLength(1)
    })
  }

  scenario("lets a noop take the nonce of an earlier order", timed, function* (venue) {
    expect(yield* race(venue, [0, gtc, 0], [500, { type: "noop" }, 0])).toEqual([["noop", 800]])
  })

  scenario("takes one block for a post-only order or a fast cancel, and two for a plain one", timed, function* (venue) {
    const quote = orderAction(limit(1, 1900, "Alo"))
    expect(yield* race(venue, [0, cancel(false), 0], [100, cancel(true), 1], [100, quote, 2])).toEqual([
      ["order", 400],
      ["cancelByCloid", 400],
      ["cancelByCloid", 800],
    ])
  })

  scenario("with instant blocks, lets a cancel overtake an order sent together with it", {}, function* () {
    const bodies = yield* Effect.all([signed(1, gtc, START), signed(1, cancel(true), START + 1)])
    const replies = yield* Effect.forEach(bodies, (body) => post("/exchange", body), { concurrency: 2 })
    expect(replies.map(({ response }) => response.data.statuses[0])).toMatchObject([
      { resting: {} },
      { error: expect.stringContaining("never placed") },
    ])
  })

  scenario("can lag, and then its time lags too", { quotes: true }, function* (venue) {
    yield* venue.setInfoLag("2 seconds")
    yield* TestClock.adjust("5 seconds")
    const [{ filled }] = yield* venue.order(alice, limit(1, 2100, "Ioc"))
    expect(yield* venue.status(alice, filled.oid)).toBe("unknownOid")
    expect(yield* venue.state(alice)).toMatchObject({ assetPositions: [], time: START + 3000 })
    expect([yield* venue.read("userFills", alice), (yield* venue.ledger).fills.length]).toEqual([[], 1])
    yield* TestClock.adjust("2 seconds")
    expect(yield* venue.status(alice, filled.oid)).toBe("filled")
    expect(yield* venue.state(alice)).toMatchObject({ assetPositions: [{}], time: START + 5000 })
  })

  scenario("can call an open order unknown", {}, function* (venue) {
    yield* venue.setOrderStatusLag("1 second")
    const [{ resting }] = yield* venue.order(alice, limit(1, 1900))
    expect([yield* venue.status(alice, resting.oid), (yield* venue.open(alice)).length]).toEqual(["unknownOid", 1])
    yield* TestClock.adjust("1 second")
    expect(yield* venue.status(alice, resting.oid)).toBe("open")
  })
})
