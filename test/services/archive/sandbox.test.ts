import { expect, it } from "@effect/vitest"
import { Effect, Option } from "effect"
import { Archive, Decimal, PerpsEvent } from "effect-dango"
import { collect } from "../indexer/scripted.js"
import { afterTrading } from "../indexer/traded.js"

const scenario = (name, test) =>
  it.effect(name, () =>
    afterTrading((world) => Effect.flatMap(Archive.Archive, (archive) => Effect.gen(() => test(archive, world)))),
  )

scenario("blocks come by height, up to the latest", function* (archive, { hashes, ledger }) {
  expect(yield* archive.health).toEqual({ status: "ok" })
  expect(Option.getOrThrow(yield* archive.latestBlock).block.info.height).toBe(ledger.height)
  const { block } = Option.getOrThrow(yield* archive.block(ledger.transactions[0].height))
  expect(block.txs.map((tx) => tx.hash)).toEqual([hashes.deposit, hashes.payment])
  expect(yield* archive.block(ledger.height + 1)).toEqual(Option.none())
})

scenario("transactions come by hash and by address", function* (archive, { address, friend, hashes, ledger }) {
  const { error } = ledger.transactions.find(({ hash }) => hash === hashes.failed)
  expect(yield* archive.transactionsByHash(hashes.failed)).toMatchObject([{ success: false, outcome: { error } }])
  expect(yield* archive.transactionsByHash("00".repeat(32))).toEqual([])

  const sent = yield* collect(archive.transactionsAll({ address, role: "sender", pageSize: 2 }))
  const truth = ledger.transactions.map((tx) => tx.hash).reverse()
  expect(sent.map((tx) => tx.hash).slice(0, truth.length)).toEqual(truth)
  const received = yield* archive.transactions({ address: friend.address, role: "participant", first: 1 })
  expect(received.items).toMatchObject([{ hash: hashes.payment }])

  const [run] = (yield* archive.transactions({ address, kind: "cron" })).items
  expect(run.outcome.contractEvents.map((event) => event.type)).toContain("order_filled")
})

scenario("an account's perps events are those of the ledger", function* (archive, { sandbox, address, ledger }) {
  const truth = ledger.perpsEvents.filter(({ data }) => data.user === address).reverse()
  const eventTypes = ["Deposited", "OrderFilled", "ConditionalOrderTriggered"]
  const names = eventTypes.map(PerpsEvent.wireType)
  const wanted = truth.filter(({ type }) => names.includes(type))

  const rows = yield* collect(archive.perpsEventsAll({ user: address, eventTypes, pageSize: 2 }))
  const recent = rows.filter((row) => row.blockHeight >= ledger.transactions[0].height)
  expect(recent.map(({ event }) => PerpsEvent.wireType(event._tag))).toEqual(wanted.map(({ type }) => type))
  const fills = recent.filter(({ event }) => event._tag === "OrderFilled")
  expect(fills.map(({ category, event }) => [category, Decimal.format(event.fillSize)])).toEqual([
    ["cron", "-1"],
    ["transaction", "-0.5"],
    ["transaction", "1.5"],
  ])

  const raw = yield* collect(archive.contractEventsAll({ contract: sandbox.addresses.perps, user: address, names }))
  expect(raw.slice(0, wanted.length).map((row) => row.data)).toEqual(wanted.map(({ data }) => data))
})

scenario("events come by type and by address", function* (archive, { address, friend }) {
  const [event] = yield* collect(archive.eventsAll({ types: ["transfer"], involved: friend.address }))
  expect(event.data.transfer).toMatchObject({
    sender: address,
    transfers: { [friend.address]: { "bridge/usdc": "7" } },
  })
})
