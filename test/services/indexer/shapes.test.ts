import { expect, it } from "@effect/vitest"
import { DateTime, Effect, Option, Schema, Tracer } from "effect"
import * as Indexed from "../../../src/schema/dango/Indexed.js"
import { format } from "../../../src/schema/market/Decimal.js"
import * as row from "./rows.js"
import { collect, connection, indexerOver } from "./scripted.js"

const read = (method, ...nodes) =>
  Effect.flatMap(indexerOver({ [method]: () => connection(nodes) }), ({ indexer }) =>
    Effect.map(indexer[method](), (page) => page.items),
  )

it.effect("perps events decode exactly, old and unknown ones too", () =>
  Effect.gen(function* () {
    const [fill, cron] = yield* read("perpsEvents", row.perpsEvent(1), {
      ...row.perpsEvent(2),
      txHash: "",
      eventType: "settled",
    })
    expect(fill).toMatchObject({ txHash: row.hash, event: { _tag: "OrderFilled", orderId: "7" } })
    expect(format(fill.event.fee)).toBe("12345678901234567.000001")
    expect(DateTime.formatIso(fill.createdAt)).toBe("2026-01-02T03:04:05.678Z")
    expect(cron).not.toHaveProperty("txHash")
    expect(cron.event).toEqual({ _tag: "Unknown", type: "settled", data: row.fill })
  }),
)

it.effect("a fill of the wrong shape fails its page, and the error says where", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(read("perpsEvents", { ...row.perpsEvent(1), data: { ...row.fill, fee: 0.1 } }))
    expect(error).toMatchObject({ reason: "Decode", message: expect.stringContaining("perpsEvents.nodes.0.fee") })
  }),
)

it.effect("a transaction has its messages in order, its events and its error without the backtrace", () =>
  Effect.gen(function* () {
    const failure = { hasSucceeded: false, errorMessage: '{"error":"no margin","backtrace":"0: x"}' }
    const [good, failed, old] = yield* read(
      "transactions",
      row.transaction(5, 0, [row.message(5, 1), row.message(5, 0)]),
      { ...row.transaction(5, 1), ...failure, gasWanted: 2 ** 62 },
      { ...row.transaction(5, 2), errorMessage: "out of gas", nestedEvents: null },
    )
    expect(good.messages).toMatchObject([{ orderIdx: 0, contractAddr: row.perps }, { orderIdx: 1 }])
    expect(good).toMatchObject({ contractEvents: [row.filled], nestedEvents: row.txEvents })
    expect(good).not.toHaveProperty("errorMessage")
    expect([failed.errorMessage, old.errorMessage]).toEqual(["no margin", "out of gas"])
    expect(old).not.toHaveProperty("contractEvents")
  }),
)

it.effect("events tell their origin, and keep statuses from a newer node", () =>
  Effect.gen(function* () {
    const cron = { type: "cron", data: { cron: {} }, transactionType: 0, messageIdx: null, transaction: null }
    const [ofTx, ofCron] = yield* read("events", row.event(0), { ...row.event(1), ...cron, eventStatus: "skipped" })
    expect(ofTx).toMatchObject({ transactionType: "tx", txHash: row.hash, contractEvent: row.filled })
    expect(ofCron).toMatchObject({ transactionType: "cron", eventStatus: "skipped" })
    for (const key of ["txHash", "contractEvent", "messageIdx", "method"]) expect(ofCron).not.toHaveProperty(key)
  }),
)

it.effect("transfers and accounts name their users", () =>
  Effect.gen(function* () {
    const [transfer] = yield* read("transfers", {
      blockHeight: 1,
      createdAt: row.createdAt,
      idx: 0,
      txHash: "",
      fromAddress: row.perps,
      toAddress: row.alice,
      denom: "bridge/usdc",
      amount: "340282366920938463463374607431768211455",
      fromAccount: null,
      toAccount: { users: [{ userIndex: 0 }] },
    })
    expect(transfer).toMatchObject({ amount: 2n ** 128n - 1n, toUserIndex: 0 })
    for (const key of ["txHash", "fromUserIndex"]) expect(transfer).not.toHaveProperty(key)
    const accounts = yield* read("accounts", row.account(1), { ...row.account(2), users: [], createdTxHash: "" })
    expect(accounts.map((each) => [each.userIndex, each.createdTxHash])).toEqual([
      [4, row.hash],
      [undefined, undefined],
    ])
  }),
)

it.effect("a block and a user come in order, or as None", () =>
  Effect.gen(function* () {
    const details = {
      ...row.block(5),
      transactions: [row.transaction(5, 1), row.transaction(5, 0)],
      flattenEvents: [row.event(10), row.event(2)],
      cronsOutcomes: [JSON.stringify(row.cronOutcome)],
    }
    const { indexer } = yield* indexerOver({
      block: ({ height = 5 }) => (height === 5 ? details : null),
      user: ({ userIndex }) => (userIndex === 0 ? row.user(0, 1) : null),
    })
    expect(Option.getOrThrow(yield* indexer.latestBlock)).toMatchObject({
      transactions: [{ transactionIdx: 0 }, { transactionIdx: 1 }],
      events: [{ eventIdx: 2 }, { eventIdx: 10 }],
      cronOutcomes: [{ gasUsed: 9, contractEvents: [row.filled] }],
    })
    expect(Option.getOrThrow(yield* indexer.user(0)).accounts.map((each) => each.accountIndex)).toEqual([2, 9])
    expect([yield* indexer.block(0), yield* indexer.user(1)]).toEqual([Option.none(), Option.none()])
  }),
)

it.effect("statistics keep every digit, and what the node leaves null is absent", () =>
  Effect.gen(function* () {
    const change = `-3.${"3".repeat(99)}`
    const stats = {
      pairId: "perp/ethusd",
      currentPrice: "29",
      price24HAgo: null,
      volume24H: "0",
      priceChange24H: change,
    }
    const totals = { protocolFee: "0.1", vaultFee: "0.2", refereeRebate: "0", referrerPayout: "0", volumeUsd: "300" }
    const { indexer } = yield* indexerOver({
      perpsPairStats: ({ pairId }) => (pairId === stats.pairId ? stats : null),
      allPerpsPairStats: () => [stats],
      perpsFeesAndRevenue: (span) => ({ ...span, ...totals, feeEventsCount: 2 }),
    })
    const eth = Option.getOrThrow(yield* indexer.perpsPairStats("perp/ethusd"))
    expect(yield* indexer.allPerpsPairStats).toEqual([eth])
    expect(format(eth.priceChange24H)).toBe(change)
    expect(eth).not.toHaveProperty("price24HAgo")
    expect(yield* indexer.perpsPairStats("perp/btcusd")).toEqual(Option.none())
    const fees = yield* indexer.perpsFeesAndRevenue({ from: new Date(5), to: new Date(5) })
    expect([fees.from.epochMillis, fees.to.epochMillis, format(fees.vaultFee)]).toEqual([5, 5, "0.2"])
  }),
)

it("a trade from before fill ids decodes", () => {
  const trade = Schema.decodeUnknownSync(Indexed.PerpsTrade)({
    ...{ blockHeight: 1, createdAt: row.createdAt, tradeIdx: 0, orderId: "7", pairId: "perp/ethusd", user: row.alice },
    ...{ fillPrice: "2000", fillSize: "-1", closingSize: "0", openingSize: "-1", realizedPnl: "0", fee: "2" },
    ...{ realizedFunding: null, fillId: null, isMaker: null },
  })
  expect(format(trade.fillSize)).toBe("-1")
  for (const key of ["realizedFunding", "fillId", "isMaker"]) expect(trade).not.toHaveProperty(key)
})

it.effect("a page is one span, whether it is asked for or streamed", () =>
  Effect.gen(function* () {
    const names = []
    const base = yield* Effect.tracer
    const tracer = Tracer.make({
      context: base.context,
      span: (name, ...rest) => names.push(name) && base.span(name, ...rest),
    })
    const { indexer } = yield* indexerOver({ blocks: (_, n) => connection([row.block(n)], n < 3, () => `${n}`) })
    yield* Effect.withTracer(Effect.all([indexer.blocks(), collect(indexer.blocksAll())]), tracer)
    expect(names.filter((name) => name.startsWith("Indexer"))).toEqual(Array(3).fill("Indexer.blocks"))
  }),
)
