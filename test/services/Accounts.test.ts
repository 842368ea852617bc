import { describe, expect } from "@effect/vitest"
import { Clock, Context, Effect, Layer } from "effect"
import { AccountAddress, Accounts, Dango, Exchange, Secret, Session } from "effect-dango"
import { address, apis, collect, eth, onSandbox, read, usdc, withTime } from "./support.js"

const order = { pairId: eth, size: "0.01" }
const as = (options) => Effect.provide(Dango.layerAccount(options))
const trade = Effect.flatMap(Exchange.Exchange, (exchange) => exchange.submitMarketOrder(order))

describe.each(apis)("over %s", (api) => {
  for (const scheme of ["secp256k1", "eip712"]) {
    onSandbox(
      `a new ${scheme} user registers, is activated by a deposit and trades`,
      { api },
      function* ({ sandbox, accounts, landed }) {
        const secret = yield* Secret.random(scheme)
        const userIndex = yield* accounts.nextUserIndex
        const expected = yield* Accounts.deriveAddress(secret, 7)
        expect(yield* accounts.registerUser(secret, { seed: 7 })).toMatchObject({ address: expected, userIndex })
        expect(yield* Effect.flip(accounts.registerUser(secret, { seed: 7 }))).toMatchObject({ _tag: "TxFailed" })

        const exchange = yield* Exchange.Exchange.pipe(as({ secret }))
        expect(yield* read(accounts.status(expected))).toBe("inactive")
        expect(yield* Effect.flip(exchange.cancelOrder("all", { gasLimit: 9_000_000 }))).toMatchObject({
          stage: "check",
          reason: "AccountInactive",
        })

        yield* sandbox.bridgeDeposit(expected, 50_000_000n)
        expect(yield* read(accounts.status(expected))).toBe("active")
        yield* exchange.depositMargin(50_000_000n)
        expect((yield* landed(exchange.submitMarketOrder(order))).fills).toHaveLength(1)
      },
    )
  }

  onSandbox("one key drives two accounts in one application", { api }, function* ({ sandbox, info, accounts, trader }) {
    const { secret, address: main, userIndex } = yield* trader()
    yield* sandbox.fund(main, { balance: 90_000_000n })
    const accountIndex = yield* accounts.nextAccountIndex
    const sub = yield* accounts.registerAccount({ funds: { [usdc]: 60_000_000n } }).pipe(as({ secret }))
    const derived = yield* AccountAddress.sub({
      factory: sandbox.addresses.accountFactory,
      codeHash: yield* accounts.codeHash,
      accountIndex,
    })
    expect(sub).toMatchObject({ address: derived, accountIndex, userIndex })
    expect((yield* read(accounts.user(userIndex))).accounts.map(({ address }) => address)).toEqual([main, derived])

    class Hedge extends Context.Tag("Hedge")() {}
    const hedge = Layer.provide(
      Layer.effect(Hedge, Exchange.Exchange),
      Dango.layerAccount({ secret, address: sub.address }),
    )
    const [first, second] = yield* Effect.provide(
      Effect.all([Exchange.Exchange, Hedge]),
      Layer.merge(Dango.layerAccount({ secret }), hedge),
    )
    yield* second.depositMargin(60_000_000n)
    yield* Effect.all([first.submitMarketOrder(order), second.submitMarketOrder({ ...order, size: "-0.02" })], {
      concurrency: 2,
    })
    const states = yield* read(Effect.all([info.userState(main), info.userState(sub.address)]))
    expect(states.map(({ positions }) => positions[eth].size)).toEqual(["0.01", "-0.02"])
  })

  onSandbox("an added key signs until it is removed", { api }, function* ({ exchange, accounts, landed }) {
    const spare = yield* Secret.random("eip712")
    yield* landed(accounts.addKey(spare))
    const [user] = yield* accounts.usersByKeyHash(spare.keyHash.toLowerCase())
    expect(user.keys[spare.keyHash]).toEqual(spare.key)
    yield* landed(trade.pipe(as({ secret: spare })))

    yield* landed(accounts.removeKey(spare.keyHash).pipe(as({ secret: spare })))
    expect(yield* accounts.usersByKeyHash(spare.keyHash)).toEqual([])
    expect(yield* Effect.flip(trade.pipe(as({ secret: spare, address: exchange.address })))).toMatchObject({
      _tag: "TxFailed",
      stage: "check",
    })
  })

  onSandbox("a username is set once, and finds the user", { api }, function* ({ exchange, accounts }) {
    expect(yield* Effect.flip(accounts.updateUsername("Not Valid"))).toMatchObject({
      _tag: "InvalidInput",
      field: "name",
    })
    expect(yield* read(accounts.user("alice_1"))).toBeNull()
    yield* accounts.updateUsername("alice_1")
    expect(yield* read(accounts.user("alice_1"))).toMatchObject({
      name: "alice_1",
      accounts: [{ address: exchange.address }],
    })
    expect(yield* Effect.flip(accounts.updateUsername("bob"))).toMatchObject({ _tag: "TxFailed" })
  })

  onSandbox("what does not exist is None", { api }, function* ({ accounts }) {
    const missing = Effect.all([accounts.user(999), accounts.account(address("9")), accounts.status(address("9"))])
    expect(yield* read(missing)).toEqual([null, null, null])
  })
})

onSandbox("lists users and accounts past one page", {}, function* ({ sandbox, accounts }) {
  const secret = yield* Secret.random()
  yield* Effect.repeatN(sandbox.createAccount(secret), 119)
  const count = yield* accounts.nextUserIndex
  expect((yield* collect(accounts.users)).map(({ index }) => index)).toEqual([...Array(count).keys()])
  expect(new Set((yield* collect(accounts.accounts)).map(({ address }) => address)).size).toBe(count)
  expect(yield* accounts.usersByKeyHash(secret.keyHash)).toHaveLength(120)
})

onSandbox("a session key cannot register", {}, function* ({ sandbox, accounts }) {
  const session = yield* Session.create(yield* Secret.random(), { chainId: sandbox.chainId, expiresAt: "never" })
  expect(yield* Effect.flip(accounts.registerUser(yield* Session.secret(session)))).toMatchObject({
    _tag: "InvalidInput",
  })
})

for (const [route, duration] of [
  ["query", "8 seconds"],
  ["simulate", "2 seconds"],
]) {
  onSandbox(`a write's deadline counts from its call, with a slow ${route}`, {}, function* ({ sandbox, accounts }) {
    yield* sandbox.failNext({ type: "delayReply", duration }, { route })
    yield* sandbox.failNext({ type: "delayReply", duration: "2 seconds" }, { route: "query" })
    const error = yield* withTime(Effect.flip(accounts.updateUsername("late", { deadline: "3 seconds" })), "1 second")
    expect(error).toMatchObject({ _tag: "ServerError", reason: "Timeout", unsent: true })
    expect(yield* Clock.currentTimeMillis).toBe(3_000)
  })
}

onSandbox(
  "of two identical registrations, one runs and the other fails",
  { blocks: { every: 500 } },
  function* (world) {
    const register = Effect.either(world.accounts.registerUser(yield* Secret.random()))
    const results = yield* withTime(Effect.replicateEffect(register, 2, { concurrency: 2 }))
    expect(results.map((result) => result.left?._tag ?? "ran").sort()).toEqual(["TxFailed", "ran"])
  },
)

onSandbox("a keyed registerAccount makes one account, and settles its key", {}, function* ({ accounts }) {
  const register = accounts.registerAccount({ idempotencyKey: "hedge" })
  expect(yield* register).toEqual(yield* register)
  expect(yield* Exchange.settleOpen).toEqual([])
})
