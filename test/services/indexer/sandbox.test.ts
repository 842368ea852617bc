import { expect, it } from "@effect/vitest"
import { Array as Arr, BigDecimal, Effect, Option } from "effect"
import { Decimal, Indexer } from "effect-dango"
import { shouted } from "./rows.js"
import { collect } from "./scripted.js"
import { afterTrading, keyOf, minute, pairId, start } from "./traded.js"

const scenario = (name, test) =>
  it.effect(name, () =>
    afterTrading((world) => Effect.flatMap(Indexer.Indexer, (indexer) => Effect.gen(() => test(indexer, world)))),
  )

scenario("an account's fills are those of the ledger, the take-profit's too", function* (indexer, { address, ledger }) {
  const truth = ledger.perpsEvents.filter(({ type, data }) => type === "order_filled" && data.user === address)
  const options = { userAddr: shouted(address), eventType: "OrderFilled", order: "oldestFirst", pageSize: 2 }
  const rows = yield* collect(indexer.perpsEventsAll(options))
  expect(rows.map(({ blockHeight, txHash, event }) => [blockHeight, txHash, Decimal.format(event.fillPrice)])).toEqual(
    truth.map(({ height, txHash, data }) => [height, txHash, data.fill_price]),
  )
  expect(rows.map(({ event }) => Decimal.format(event.fillSize))).toEqual(["1.5", "-0.5", "-1"])

  const { createdAt, blockHeight } = rows[2]
  for (const bounds of [{ laterThan: createdAt, earlierThan: createdAt }, { sinceBlockHeight: blockHeight }]) {
    const found = yield* collect(indexer.perpsEventsAll({ ...options, ...bounds }))
    expect(found.map((row) => [row.blockHeight, row.txHash])).toEqual([[blockHeight, undefined]])
  }
})

scenario("candles, statistics and fees add up to the fills", function* (indexer, { address }) {
  const fills = (yield* indexer.perpsEvents({ userAddr: address })).items.map((row) => row.event)
  const total = (amounts) => Decimal.format(BigDecimal.sumAll(amounts))
  const notional = total(fills.map((fill) => BigDecimal.abs(BigDecimal.multiply(fill.fillSize, fill.fillPrice))))

  const candles = yield* collect(
    indexer.perpsCandlesAll({ pairId, interval: "ONE_MINUTE", pageSize: 2, includeOpen: true }),
  )
  expect(candles.map((candle) => [candle.timeStart.epochMillis - start, Decimal.format(candle.volume)])).toEqual([
    [3 * minute, "1"],
    [2 * minute, "0"],
    [minute, "2"],
  ])
  expect((yield* indexer.perpsCandles({ pairId, interval: "ONE_MINUTE" })).items).toHaveLength(2)
  const quiet = { laterThan: candles[1].timeStart, earlierThan: candles[1].timeStart }
  expect((yield* indexer.perpsCandles({ pairId, interval: "ONE_MINUTE", ...quiet })).items).toHaveLength(1)

  const stats = Option.getOrThrow(yield* indexer.perpsPairStats(pairId))
  expect([stats.currentPrice, stats.volume24H].map(Decimal.format)).toEqual([
    Decimal.format(fills[0].fillPrice),
    notional,
  ])
  expect((yield* indexer.allPerpsPairStats).map((each) => each.pairId)).toEqual([pairId])
  expect(yield* indexer.perpsPairStats("perp/btcusd")).toEqual(Option.none())

  const fees = yield* indexer.perpsFeesAndRevenue({ from: new Date(start), to: new Date(start + 4 * minute) })
  expect(total([fees.protocolFee, fees.vaultFee])).toBe(total(fills.map((fill) => fill.fee)))
  expect(Decimal.format(fees.volumeUsd)).toBe(notional)
})

scenario("blocks hold the same transactions and events as the lists", function* (indexer, { ledger }) {
  const headers = yield* collect(indexer.blocksAll({ order: "oldestFirst", pageSize: 3 }))
  expect(headers.map((block) => block.blockHeight)).toEqual(Arr.range(1, ledger.height))
  const blocks = Arr.getSomes(yield* Effect.forEach(headers, (block) => indexer.block(block.blockHeight)))
  const options = { order: "oldestFirst", pageSize: 7 }
  expect(yield* collect(indexer.transactionsAll(options))).toEqual(blocks.flatMap((block) => block.transactions))
  expect(yield* collect(indexer.eventsAll(options))).toEqual(blocks.flatMap((block) => block.events))
  expect(blocks.flatMap((block) => block.cronOutcomes.flatMap((cron) => cron.contractEvents))).toContainEqual(
    expect.objectContaining({ type: "conditional_order_triggered" }),
  )
  expect(yield* indexer.latestBlock).toEqual(Option.some(blocks.at(-1)))
  expect(yield* indexer.block(ledger.height + 1)).toEqual(Option.none())
})

scenario(
  "transactions, messages and transfers are found",
  function* (indexer, { sandbox, address, friend, hashes, ledger }) {
    const [failed] = (yield* indexer.transactions({ hash: `0x${hashes.failed.toLowerCase()}` })).items
    const { error } = ledger.transactions.find(({ hash }) => hash === hashes.failed)
    expect(failed).toMatchObject({ hasSucceeded: false, errorMessage: error, gasWanted: 5_000_000 })
    expect(failed.messages).toMatchObject([{ contractAddr: sandbox.addresses.perps }])

    const sinceBlockHeight = ledger.transactions[0].height
    const messages = yield* collect(indexer.messagesAll({ senderAddr: address, sinceBlockHeight, pageSize: 1 }))
    expect(messages.map((message) => message.data).reverse()).toEqual(ledger.transactions.flatMap((tx) => tx.messages))

    expect((yield* indexer.transfers({ userIndex: friend.userIndex, fromAddress: address })).items).toMatchObject([
      { txHash: hashes.payment, toAddress: friend.address, toUserIndex: friend.userIndex, amount: 7n },
    ])
  },
)

scenario("users and accounts are found, each once", function* (indexer, { sandbox, address, secret }) {
  for (const byte of [3, 4, 5]) yield* sandbox.createAccount(yield* keyOf(byte))
  const users = yield* collect(indexer.usersAll({ pageSize: 2 }))
  expect(users.map((user) => user.userIndex)).toEqual(Arr.range(0, users[0].userIndex).reverse())
  const accounts = yield* collect(indexer.accountsAll({ pageSize: 2 }))
  expect(accounts.map((account) => account.address)).toEqual(users.map((user) => user.accounts[0].address))

  const [{ userIndex }] = (yield* indexer.accounts({ address })).items
  const user = Option.getOrThrow(yield* indexer.user(userIndex))
  expect(user.publicKeys).toMatchObject([{ keyHash: secret.keyHash, keyType: "SECP256K1" }])
  for (const filter of [{ publicKey: secret.key.secp256k1 }, { publicKeyHash: secret.keyHash.toLowerCase() }]) {
    expect((yield* indexer.users(filter)).items).toEqual([user])
  }
  expect(yield* indexer.user(999)).toEqual(Option.none())
})
