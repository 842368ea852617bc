import { describe, expect, it } from "@effect/vitest"
import { DateTime, Effect, Fiber, Stream, TestClock } from "effect"
import { Exchange, Info, Message, Secret } from "effect-dango"
import { Sandbox } from "effect-dango/testing"
import { address, apis, collect, eth, noQuotes, onSandbox, read, usdc, withTime } from "./support.js"

const bid = { pairId: eth, size: "1", limitPrice: "1950" }

describe.each(apis)("trading over %s", (api) => {
  onSandbox(
    "deposits base units and withdraws dollars",
    { api, margin: "0", balance: 5_000_000n },
    function* ({ info, exchange, landed, state, trader }) {
      expect((yield* landed(exchange.depositMargin(1_500_000n))).events).toEqual([
        { _tag: "Deposited", user: exchange.address, amount: "1.5" },
      ])
      yield* landed(exchange.withdrawMargin(0.25))
      expect((yield* state).margin).toBe("1.25")
      const friend = yield* trader("1")
      yield* landed(exchange.depositMargin({ amount: 1_000_000n, to: friend.address }))
      expect((yield* read(info.userState(friend.address))).margin).toBe("2")
      expect(yield* info.balances(exchange.address)).toEqual({ [usdc]: 2_750_000n })
    },
  )

  onSandbox(
    "a limit order fills in part and rests, with the chain's published figures",
    { api, ...noQuotes, margin: "10000" },
    function* ({ info, exchange, landed, state, trader }) {
      yield* (yield* trader()).submitLimitOrder({ pairId: eth, size: "-5", limitPrice: 2000 })
      const receipt = yield* landed(
        exchange.submitLimitOrder({ pairId: eth, size: 10, limitPrice: 2000, clientOrderId: 7 }),
      )
      const [orderId] = receipt.orderIds
      expect(receipt.orderIds).toHaveLength(1)
      expect(receipt.fills).toMatchObject([
        { orderId, fillSize: "5", fillPrice: "2000", fee: "10", isMaker: false, clientOrderId: "7" },
      ])
      expect(receipt.events.map(({ _tag }) => _tag)).toEqual([
        "OrderFilled",
        "OrderFilled",
        "OrderRemoved",
        "FeeDistributed",
        "OrderPersisted",
      ])
      expect(yield* state).toMatchObject({
        margin: "9990",
        reservedMargin: "1000",
        openOrderCount: 1,
        positions: { [eth]: { size: "5" } },
      })

      const resting = yield* read(info.order(orderId))
      expect(resting).toMatchObject({
        orderId,
        user: exchange.address,
        size: "5",
        limitPrice: "2000",
        clientOrderId: "7",
      })
      expect(yield* read(info.ordersByUser(exchange.address))).toEqual([resting])
      expect(yield* read(info.orderByClientOrderId(exchange.address, 7n))).toEqual(resting)
    },
  )

  onSandbox(
    "a market order fills against the vault, and reduce-only closes no more than there is",
    { api },
    function* ({ exchange, landed, state }) {
      yield* landed(exchange.submitOrder({ pairId: eth, size: "2", kind: { market: { maxSlippage: "0.02" } } }))
      const { fills } = yield* landed(exchange.submitMarketOrder({ pairId: eth, size: "-9", reduceOnly: true }))
      expect(fills).toMatchObject([
        { fillSize: "-2", fillPrice: "1998", realizedPnl: "-8", remainingPositionSize: "0" },
      ])
      expect((yield* state).positions).toEqual({})
    },
  )

  onSandbox("cancels by id, by client id and all", { api }, function* ({ info, exchange, landed }) {
    const ids = []
    for (const clientOrderId of [1, 2, 3, 4])
      ids.push(...(yield* landed(exchange.submitLimitOrder({ ...bid, clientOrderId }))).orderIds)
    const left = Effect.map(info.ordersByUser(exchange.address), (orders) =>
      orders.map(({ clientOrderId }) => clientOrderId),
    )
    yield* exchange.cancelOrder({ orderId: ids[0] })
    yield* exchange.cancelOrder({ clientOrderId: "3" })
    expect(yield* left).toEqual(["2", "4"])
    yield* exchange.cancelOrder("all")
    expect(yield* left).toEqual([])
  })

  onSandbox("a batch replaces quotes, wholly or not at all", { api }, function* ({ info, exchange, landed }) {
    const prices = Effect.map(read(info.ordersByUser(exchange.address)), (orders) =>
      orders.map(({ limitPrice }) => limitPrice),
    )
    const requote = (ask, options) =>
      exchange.batchUpdateOrders(
        [
          { cancel: "all" },
          { submitLimit: { ...bid, timeInForce: "POST" } },
          { submit: { pairId: eth, size: "-1", kind: { limit: { limitPrice: ask, timeInForce: "POST" } } } },
        ],
        options,
      )
    expect((yield* landed(requote(2050))).orderIds).toHaveLength(2)
    expect(yield* Effect.flip(landed(requote(1990, { gasLimit: 9_000_000 })))).toMatchObject({
      stage: "block",
      reason: "PostOnlyWouldCross",
    })
    expect(yield* prices).toEqual(["1950", "2050"])
  })

  onSandbox(
    "names the reason of a refusal, and sends nothing after a failed simulation",
    { api, margin: "1000" },
    function* ({ sandbox, exchange }) {
      const refusals = {
        InsufficientMargin: exchange.submitMarketOrder({ pairId: eth, size: "100" }),
        InsufficientBalance: exchange.depositMargin(10n ** 15n),
        NoLiquidity: exchange.submitLimitOrder({ ...bid, timeInForce: "IOC" }),
        PostOnlyWouldCross: exchange.submitLimitOrder({ ...bid, limitPrice: 2050, timeInForce: "POST" }),
        PriceBand: exchange.submitLimitOrder({ ...bid, limitPrice: 1000 }),
        TickSize: exchange.submitLimitOrder({ ...bid, limitPrice: "1950.5" }),
        Slippage: exchange.submitMarketOrder({ pairId: eth, size: "1", maxSlippage: "0.5" }),
        MinOrderSize: exchange.submitMarketOrder({ pairId: "perp/btcusd", size: "0.000001" }),
        OpenInterestCap: exchange.submitMarketOrder({ pairId: "perp/btcusd", size: "501" }),
        TooManyOrders: exchange.batchUpdateOrders(Array(6).fill({ submitLimit: bid })),
        ReduceOnly: exchange.submitMarketOrder({ pairId: eth, size: "1", reduceOnly: true }),
        OrderNotFound: exchange.batchUpdateOrders([{ cancel: { orderId: 999_999 } }, { submitLimit: bid }]),
        NotLiquidatable: exchange.liquidate(exchange.address),
        NotFound: exchange.submitMarketOrder({ pairId: "perp/nousd", size: "1" }),
        TradingDisabled: Effect.zipRight(
          sandbox.configure({ param: { trading_enabled: false } }),
          exchange.submitLimitOrder(bid),
        ),
      }
      for (const [reason, sending] of Object.entries(refusals)) {
        expect(yield* Effect.flip(sending)).toMatchObject({ _tag: "TxFailed", stage: "simulate", reason })
      }
      expect((yield* sandbox.ledger).requests.broadcast).toBe(0)
    },
  )

  onSandbox("a refusal by the mempool is a failure, with the hash", { api }, function* ({ exchange }) {
    const { tx } = yield* exchange.sign([yield* exchange.prepare.submitLimitOrder(bid)])
    const forged = yield* Effect.flip(exchange.broadcast({ ...tx, gas_limit: tx.gas_limit + 1 }))
    expect(forged).toMatchObject({
      _tag: "TxFailed",
      stage: "check",
      reason: "Signature",
      txHash: expect.stringMatching(/^[0-9A-F]{64}$/),
    })

    yield* TestClock.adjust("1 minute")
    yield* exchange.submitLimitOrder(bid)
    const late = exchange.submitLimitOrder(bid, { gasLimit: 9_000_000, expiry: DateTime.unsafeMake(1_000) })
    expect(yield* Effect.flip(late)).toMatchObject({ stage: "check", reason: "Expired" })
  })

  onSandbox(
    "adds 770,000 gas to the simulation, which a gas limit skips",
    { api },
    function* ({ sandbox, info, exchange, landed }) {
      const messages = [yield* exchange.prepare.submitLimitOrder(bid)]
      const signed = yield* exchange.sign(messages)
      const { gasUsed } = yield* info.simulate({ sender: signed.tx.sender, msgs: signed.tx.msgs, data: signed.tx.data })
      expect(signed.tx.gas_limit).toBe(gasUsed + 770_000)
      expect(yield* exchange.estimateGas(messages)).toBe(gasUsed + 770_000)
      expect(yield* landed(exchange.broadcast(signed.tx))).toMatchObject({ txHash: signed.txHash })

      const { requests } = yield* sandbox.ledger
      const starved = yield* exchange
        .send(messages, { gasLimit: signed.tx.gas_limit - 10_000 })
        .pipe(landed, Effect.flip)
      expect(starved).toMatchObject({ _tag: "TxFailed", reason: "OutOfGas" })
      expect((yield* sandbox.ledger).requests.simulate).toBe(requests.simulate)
    },
  )

  onSandbox(
    "waits for the block, and says when none came",
    { api, blocks: "manual" },
    function* ({ sandbox, info, exchange }) {
      const { txHash } = yield* exchange.submitLimitOrder(bid)
      expect(yield* read(info.searchTx(txHash))).toBeNull()
      expect(yield* withTime(Effect.flip(exchange.waitForTx(txHash)), "1 second")).toMatchObject({
        _tag: "TxOutcomeUnknown",
        txHash,
      })
      const waiting = yield* Effect.fork(exchange.waitForTx(`0x${txHash.toLowerCase()}`))
      const height = yield* sandbox.makeBlock
      expect(yield* withTime(Fiber.join(waiting))).toMatchObject({ txHash, height })
      expect(yield* read(info.searchTx(txHash))).toMatchObject({ height, index: 0, sender: exchange.address })
    },
  )

  onSandbox(
    "take-profits and stop-losses: attached, standing, cancelled and fired",
    { api },
    function* ({ sandbox, exchange, landed, state }) {
      const triggers = Effect.map(state, ({ positions }) => [
        positions[eth].conditionalOrderAbove?.triggerPrice,
        positions[eth].conditionalOrderBelow?.triggerPrice,
      ])
      const both = { pairId: eth, size: "1", tp: { triggerPrice: 2100 }, sl: { triggerPrice: 1900, maxSlippage: 0.05 } }
      yield* exchange.submitMarketOrder(both)
      expect(yield* triggers).toEqual(["2100", "1900"])
      yield* exchange.submitMarketOrder({ pairId: eth, size: "1", tp: { triggerPrice: 2200 } })
      expect(yield* triggers).toEqual(["2200", undefined])

      const cancels = [
        [{ pairId: eth, triggerDirection: "above" }, [undefined, "1900"]],
        [{ pairId: eth }, [undefined, undefined]],
        ["all", [undefined, undefined]],
      ]
      for (const [which, left] of cancels) {
        yield* exchange.submitMarketOrder(both)
        yield* exchange.cancelConditionalOrder(which)
        expect(yield* triggers).toEqual(left)
      }

      const stop = { pairId: eth, triggerDirection: "below", triggerPrice: "1950", size: "-2" }
      expect((yield* landed(exchange.submitConditionalOrder(stop))).events).toMatchObject([
        { _tag: "ConditionalOrderPlaced", size: "-2" },
      ])
      yield* TestClock.adjust("61 seconds")
      yield* sandbox.setPrice(eth, "1940")
      expect((yield* state).positions[eth].size).toBe("3")
    },
  )

  onSandbox(
    "vault shares come back as margin after the cooldown",
    { api, margin: "1000" },
    function* ({ sandbox, info, exchange, landed, state }) {
      const before = yield* read(info.vaultState)
      expect(yield* Effect.flip(exchange.addLiquidity({ amount: 400, minSharesToMint: 10n ** 30n }))).toMatchObject({
        reason: "Slippage",
      })
      const [{ sharesMinted }] = (yield* landed(exchange.addLiquidity({ amount: 400 }))).events
      expect((yield* read(info.vaultState)).shareSupply).toBe(before.shareSupply + sharesMinted)
      yield* landed(exchange.removeLiquidity(sharesMinted))
      expect(yield* state).toMatchObject({ margin: "600", vaultShares: 0n, unlocks: [{ amountToRelease: "400" }] })
      yield* TestClock.adjust("25 hours")
      yield* sandbox.makeBlock
      expect(yield* state).toMatchObject({ margin: "1000", unlocks: [] })
      expect((yield* read(info.vaultSnapshots({ min: "0" }))).at(-1)).toMatchObject({
        equity: before.equity,
        shareSupply: before.shareSupply,
      })
    },
  )

  onSandbox(
    "a referral by username earns commission",
    { api },
    function* ({ sandbox, info, exchange, accounts, landed, trader }) {
      const referee = yield* trader()
      const { owner } = yield* read(accounts.account(exchange.address))
      yield* accounts.updateUsername("whale")
      yield* exchange.setFeeShareRatio("0.25")
      yield* sandbox.setCommissionRateOverride(owner, "0.5")
      expect(yield* Effect.flip(referee.setReferral("nobody"))).toMatchObject({
        _tag: "InvalidInput",
        field: "referrer",
      })
      expect((yield* landed(referee.setReferral("whale"))).events).toEqual([
        { _tag: "ReferralSet", referrer: owner, referee: referee.userIndex },
      ])
      yield* referee.submitMarketOrder({ pairId: eth, size: "1" })

      expect(yield* read(info.referrer(referee.userIndex))).toBe(owner)
      expect(yield* read(info.referralSettings(owner))).toEqual({ commissionRate: "0.5", shareRatio: "0.25" })
      expect(yield* read(info.commissionRateOverride(owner))).toBe("0.5")
      expect(yield* read(info.commissionRateOverrides)).toEqual({ [owner]: "0.5" })
      const earned = { refereeCount: 1, refereesVolume: "2002", commissionEarnedFromReferees: "0.75075" }
      expect(yield* read(info.referralData(owner))).toMatchObject(earned)
      expect(yield* collect(info.referralDataEntries(owner))).toMatchObject([earned])
      for (const by of ["volume", "commission", "registeredAt"]) {
        expect(yield* read(info.refereeStats(owner, { by }))).toMatchObject([
          { referee: referee.userIndex, volume: "2002" },
        ])
      }
      expect(yield* read(Effect.all([info.volume(referee.address), info.volumeByUser(referee.userIndex)]))).toEqual([
        "2002",
        "2002",
      ])
      expect(yield* read(info.volume(referee.address, { since: new Date("2030-01-01") }))).toBe("0")
    },
  )

  onSandbox(
    "liquidates an account under water, and places no order by it",
    { api },
    function* ({ sandbox, info, exchange, landed, trader }) {
      const victim = yield* trader("2100")
      yield* victim.submitMarketOrder({ pairId: eth, size: "10" })
      yield* sandbox.setPrice(eth, "1820")
      const { events, orderIds } = yield* landed(victim.liquidate(victim.address))
      expect(events.at(-1)).toMatchObject({ _tag: "Liquidated", user: victim.address, pairId: eth })
      expect(orderIds).toEqual([])
      expect((yield* read(info.perpsState)).insuranceFund).not.toBe("0")
      expect(yield* Effect.flip(exchange.liquidate(exchange.address))).toMatchObject({ reason: "NotLiquidatable" })
    },
  )

  const remote = { warp: { domain: 1, contract: address("e") } }
  const withdrawalRoutes = [
    { denom: usdc, remote: { warp: { domain: 1, contract: "e".repeat(40).padStart(64, "0") } }, fee: 100n },
  ]

  onSandbox(
    "transfers, and withdraws through the gateway with its fee",
    { api, balance: 1_000n, withdrawalRoutes },
    function* ({ info, exchange, landed, trader }) {
      const friend = yield* trader()
      yield* landed(exchange.transfer({ to: friend.address.toUpperCase(), coins: { [usdc]: 300n } }))
      expect(yield* info.balance(friend.address, usdc)).toBe(300n)

      const withdrawal = { denom: usdc, remote, recipient: address("F") }
      expect(yield* Effect.flip(exchange.transferRemote({ ...withdrawal, amount: 100n }))).toMatchObject({
        field: "amount",
      })
      const { fee, txHash } = yield* exchange.transferRemote({ ...withdrawal, amount: 500n })
      const { data } = (yield* exchange.waitForTx(txHash)).contractEvents.find(
        ({ type }) => type === "withdrawal_requested",
      )
      expect(fee).toBe(100n)
      expect(yield* read(info.withdrawalRequest(data.id))).toMatchObject({
        user: exchange.address,
        recipient: "f".repeat(40).padStart(64, "0"),
        coin: { denom: usdc, amount: 500n },
        status: "pending",
      })
      expect(yield* info.withdrawalFees).toEqual(withdrawalRoutes)
      expect(yield* info.withdrawalFee(usdc, "bitcoin")).toBe(0n)
    },
  )

  onSandbox(
    "sends several messages as one transaction, custom ones as written",
    { api },
    function* ({ sandbox, exchange, landed }) {
      const msg = { trade: { cancel_order: "all" } }
      const custom = Message.execute({ contract: sandbox.addresses.perps.toUpperCase(), msg })
      const { events } = yield* landed(exchange.send([yield* exchange.prepare.submitLimitOrder(bid), custom]))
      expect(events.map(({ _tag }) => _tag)).toEqual(["OrderPersisted", "OrderRemoved"])
      expect((yield* sandbox.ledger).transactions[0].messages[1].execute.msg).toEqual(msg)
    },
  )
})

onSandbox("an EIP-712 key trades too", { secret: Secret.random("eip712") }, function* ({ exchange, landed }) {
  const expiry = "1800000000.5"
  expect((yield* landed(exchange.submitMarketOrder({ pairId: eth, size: "1" }, { expiry }))).fills).toHaveLength(1)
})

it.live("the quickstart runs on the real clock, with blocks on a timer", () =>
  Effect.gen(function* () {
    const exchange = yield* Exchange.Exchange
    const { txHash } = yield* exchange.submitLimitOrder({ ...bid, size: "0.5" })
    const { orderIds } = yield* exchange.waitForTx(txHash)
    const states = yield* Stream.runCollect((yield* Info.Info).userStates)
    expect(orderIds).toHaveLength(1)
    expect([...states].find(({ user }) => user === exchange.address).openOrderCount).toBe(1)
  }).pipe(Effect.provide(Sandbox.layerClient({ blocks: { every: "20 millis" } }))),
)

onSandbox(
  "stores code under its hash, and the messages that the sandbox lacks are refused by name",
  {},
  function* ({ info, exchange, landed }) {
    const code = Uint8Array.of(0, 97, 115, 109)
    const codeHash = Message.codeHash(code)
    yield* landed(exchange.send([Message.upload(code)]))
    expect((yield* read(info.code(codeHash))).code).toEqual(code)
    const unmodelled = {
      instantiate: Message.instantiate({ codeHash, msg: {}, salt: "a" }),
      migrate: Message.migrate({ contract: exchange.address, newCodeHash: codeHash, msg: {} }),
      configure: Message.configure({ appConfig: {} }),
      upgrade: Message.upgrade({ height: 99, cargoVersion: "1.0.0" }),
    }
    for (const [name, message] of Object.entries(unmodelled)) {
      // Reaching the block shows that the node printed the message as it was signed.
      const error = yield* Effect.flip(landed(exchange.send([message], { gasLimit: 9_000_000 })))
      expect(error).toMatchObject({ stage: "block", chainMessage: expect.stringContaining(name) })
    }
  },
)

describe.each(apis)("a failure on the gas fee, over %s,", (api) => {
  const options = { api, blocks: "manual", gasFeeRate: "1", balance: 3_000_000n }

  /** Two transactions pass the mempool on one balance, and the block finds it spent at the second. */
  const starve = Effect.gen(function* () {
    const exchange = yield* Exchange.Exchange
    yield* exchange.submitLimitOrder(bid, { gasLimit: 2_000_000 })
    const second = yield* exchange.submitLimitOrder(bid, { gasLimit: 2_000_000 })
    yield* (yield* Sandbox.Sandbox).makeBlock
    return second
  })

  onSandbox("is reported once no copy has run", options, function* ({ exchange }) {
    const { txHash } = yield* starve
    expect(yield* withTime(Effect.flip(exchange.waitForTx(txHash)), "1 second")).toMatchObject({
      _tag: "TxFailed",
      stage: "block",
    })
  })

  onSandbox("is not reported if a resent copy runs", options, function* ({ sandbox, exchange }) {
    const { tx, txHash } = yield* starve
    const waiting = yield* Effect.fork(exchange.waitForTx(txHash))
    yield* TestClock.adjust("1 second")
    yield* sandbox.fund(exchange.address, { balance: 5_000_000n })
    yield* sandbox.restart
    yield* exchange.broadcast(tx)
    yield* sandbox.makeBlock
    expect((yield* withTime(Fiber.join(waiting))).orderIds).toHaveLength(1)
  })
})
