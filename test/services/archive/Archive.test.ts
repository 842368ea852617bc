import { describe, expect, it } from "@effect/vitest"
import { Array as Arr, Config, ConfigProvider, Effect, Layer, Option, Stream } from "effect"
import { format } from "../../../src/schema/market/Decimal.js"
import * as Archive from "../../../src/services/Archive.js"
import { alice, createdAt, cronOutcome, fill, filled, hash, perps, shouted, txEvents } from "../indexer/rows.js"
import { collect, scripted } from "../indexer/scripted.js"

const archiveOver = (reply) => {
  const { sent, layer } = scripted(({ url }, count) => reply(url, count))
  return Effect.map(Effect.provide(Archive.make({ url: "http://archive.test/v1/" }), layer), (archive) => ({
    archive,
    sent,
  }))
}

const page = (items, hasNextPage = false, endCursor = null) => ({ items, pageInfo: { hasNextPage, endCursor } })

const event = (blockHeight) => ({
  blockHeight,
  category: "transaction",
  categoryIndex: 0,
  eventIndex: 3,
  type: "contract_event",
  contract: perps,
  name: "order_filled",
  data: { contract_event: filled },
})

const tx = { sender: alice, gas_limit: 9, msgs: [], data: null, credential: null }
const outcome = { gas_limit: 9, gas_used: 4, result: { Ok: null }, events: txEvents }
const unit = { blockHeight: 5, idx: 0, success: true, timestamp: createdAt }
const transaction = { ...unit, kind: "transaction", hash, sender: alice, tx, outcome: { transaction: outcome } }

describe("requests go to the archive, in the chain's spelling", () => {
  const cases = [
    [
      "transactions",
      { address: shouted(alice), role: "sender", kind: "transaction", first: 5, after: "7b7d" },
      `transactions/involving/${alice}?role=sender&kind=transaction&first=5&after=7b7d`,
    ],
    ["events", { types: ["transfer", "cron"] }, "events?type=transfer%2Ccron&first=50"],
    ["events", { involved: shouted(alice) }, `events?involved=${alice}&first=50`],
    [
      "contractEvents",
      { contract: shouted(perps), user: shouted(alice), names: ["a&first=1"] },
      `events/contract?contract=${perps}&user=${alice}&names=a%26first%3D1&first=50`,
    ],
    ["perpsEvents", undefined, "events/perps?first=50"],
    [
      "perpsEvents",
      { user: shouted(alice), eventTypes: ["OrderFilled", "BadDebtCovered"] },
      `events/perps?user=${alice}&names=order_filled%2Cbad_debt_covered&first=50`,
    ],
  ]
  for (const [method, options, target] of cases) {
    it.effect(target, () =>
      Effect.gen(function* () {
        const { archive, sent } = yield* archiveOver(() => page([]))
        expect(yield* archive[method](options)).toEqual({ items: [], pageInfo: { hasNextPage: false } })
        expect(sent.map(({ url }) => url.href)).toEqual([`http://archive.test/v1/${target}`])
      }),
    )
  }
})

describe("bad input is refused by name, and nothing is sent", () => {
  const cases = [
    ["events", {}, "types", /types, involved or both/],
    ["eventsAll", { types: [] }, "types", /1 to 100 entries/],
    ["events", { types: ["order_filled"] }, "types.0", /order_filled/],
    ["events", { involved: alice, type: "transfer" }, "type", /unexpected/],
    ["contractEvents", {}, "contract", /missing/],
    ["contractEvents", { contract: perps, names: ["a,b"] }, "names.0", /no comma/],
    ["perpsEvents", { eventTypes: ["OrderFiled"] }, "eventTypes.0", /_tag of a perps event/],
    ["perpsEvents", { eventTypes: [""] }, "eventTypes.0", /_tag of a perps event/],
    ["perpsEvents", { first: 51 }, "first", /1 to 50/],
    ["perpsEventsAll", { order: "oldestFirst" }, "order", /unexpected/],
    ["transactions", { address: "../up" }, "address", /40 hex digits/],
    ["transactionsByHash", "involving", "txHash", /64 hex digits/],
    ["block", 1.5, "height", /whole number/],
  ]
  for (const [method, options, field, reason] of cases) {
    it.effect(`${method}(${JSON.stringify(options)})`, () =>
      Effect.gen(function* () {
        const { archive, sent } = yield* archiveOver(() => page([]))
        const call = archive[method](options)
        const error = yield* Effect.flip(method.endsWith("All") ? collect(call) : call)
        expect(error).toMatchObject({ _tag: "InvalidInput", field, reason: expect.stringMatching(reason) })
        expect(sent).toEqual([])
      }),
    )
  }
})

it.effect("the layer checks its URL, and reads it from Config", () =>
  Effect.gen(function* () {
    const { sent, layer } = scripted(() => ({ status: "ok" }))
    const health = (archive) =>
      Effect.flatMap(Archive.Archive, (service) => service.health).pipe(Effect.provide(Layer.provide(archive, layer)))
    expect(yield* Effect.flip(health(Archive.layer({ url: "archive.test" })))).toMatchObject({ field: "url" })
    const answer = yield* health(Archive.layerConfig({ url: Config.string("URL") })).pipe(
      Effect.withConfigProvider(ConfigProvider.fromJson({ URL: "http://other.test" })),
    )
    expect([answer, sent[0].url.href]).toEqual([{ status: "ok" }, "http://other.test/up"])
  }),
)

it.effect("a missing block is None, but another server's 404 is an error", () =>
  Effect.gen(function* () {
    const full = {
      block: { info: { height: 5, timestamp: "1.5", hash }, txs: [[tx, hash]] },
      outcome: { height: 5, app_hash: hash, cron_outcomes: [cronOutcome], tx_outcomes: [outcome] },
    }
    const { archive } = yield* archiveOver(({ pathname }) =>
      /\/(5|latest)$/.test(pathname)
        ? full
        : new Response(pathname.endsWith("/6") ? null : "no route", { status: 404 }),
    )
    const block = yield* archive.block(5)
    expect(Option.getOrThrow(block)).toMatchObject({ block: { txs: [{ hash }] }, outcome: { height: 5 } })
    expect(yield* archive.latestBlock).toEqual(block)
    expect(yield* archive.block(6)).toEqual(Option.none())
    expect(yield* Effect.flip(archive.block(7))).toMatchObject({ _tag: "ClientError", status: 404 })
  }),
)

it.effect("transactions and scheduled runs decode, with or without their block", () =>
  Effect.gen(function* () {
    const cron = { ...unit, kind: "cron", hash: null, sender: null, tx: null, outcome: { cron: cronOutcome } }
    const pruned = { ...transaction, tx: null, outcome: null }
    const { archive } = yield* archiveOver(({ pathname }) =>
      pathname.includes("involving") ? page([transaction, cron]) : pathname.endsWith(hash) ? [pruned] : [],
    )
    expect((yield* archive.transactions({ address: alice })).items).toMatchObject([
      { kind: "transaction", hash, tx: { gasLimit: 9 }, outcome: { gasUsed: 4, contractEvents: [filled] } },
      { kind: "cron", outcome: { gasUsed: 9, contractEvents: [filled] } },
    ])
    const [found] = yield* archive.transactionsByHash(`0x${hash.toLowerCase()}`)
    expect(found).toMatchObject({ hash, sender: alice })
    expect(found).not.toHaveProperty("outcome")
    expect(yield* archive.transactionsByHash("00".repeat(32))).toEqual([])
  }),
)

it.effect("an event's payload is unwrapped for a contract, and decoded for the perps contract", () =>
  Effect.gen(function* () {
    const { archive } = yield* archiveOver(() => page([event(5)]))
    expect((yield* archive.events({ involved: alice })).items).toEqual([event(5)])
    expect((yield* archive.contractEvents({ contract: perps })).items).toMatchObject([
      { name: "order_filled", data: fill },
    ])
    const [row] = (yield* archive.perpsEvents()).items
    expect(row).toMatchObject({ blockHeight: 5, eventIndex: 3, event: { _tag: "OrderFilled", user: alice } })
    expect(format(row.event.fee)).toBe(fill.fee)
  }),
)

it.effect("a perps event whose data is lost fails rather than vanish", () =>
  Effect.gen(function* () {
    const { archive } = yield* archiveOver(() => page([{ ...event(5), data: null }]))
    expect((yield* Effect.flip(archive.perpsEvents())).message).toMatch(/lost the event's data with block 5/)
    expect((yield* archive.contractEvents({ contract: perps })).items[0]).not.toHaveProperty("data")
  }),
)

it.effect("a stream fetches only what is pulled, and gives every row once", () =>
  Effect.gen(function* () {
    const heights = Arr.range(1, 120).reverse()
    const { archive, sent } = yield* archiveOver(({ searchParams }) => {
      const rest = heights.filter((height) => height < Number(searchParams.get("after") ?? 999))
      const items = rest.slice(0, Math.min(50, Number(searchParams.get("first"))))
      return page(items.map(event), rest.length > items.length, `${items.at(-1)}`)
    })
    expect(yield* collect(Stream.take(archive.perpsEventsAll(), 50))).toHaveLength(50)
    expect(sent).toHaveLength(1)
    expect((yield* collect(archive.perpsEventsAll())).map((row) => row.blockHeight)).toEqual(heights)
    expect(sent).toHaveLength(4)
  }),
)

it.effect("a cursor that cycles is an error", () =>
  Effect.gen(function* () {
    const { archive, sent } = yield* archiveOver((_, count) => page([event(count)], true, `${count % 2}`))
    expect((yield* Effect.flip(collect(archive.perpsEventsAll()))).message).toMatch(/does not advance/)
    expect(sent).toHaveLength(3)
  }),
)
