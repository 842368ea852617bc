/** Effect builds one layer value once. No layer that holds an account may reach two clients that way. */
import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, Context, DateTime, Effect, Layer, Option, Stream } from "effect"
import {
  Dango,
  DangoTrader,
  Decimal,
  Exchange,
  Feed,
  Indexer,
  Info,
  NodeApi,
  NonceStore,
  OrderJournal,
  Secret,
  Signer,
  Subscriptions,
  Trader,
  WsSession,
} from "effect-dango"
import { HyperliquidTrader } from "effect-dango/hyperliquid"
import { SqlJournal } from "effect-dango/sql"
import { HyperliquidSandbox, PaperTrader, Sandbox } from "effect-dango/testing"
import { sqlite } from "./sql/databases.js"
import { attempt } from "./trading/journalSuite.js"

/** Builds one layer value on each of two others, in one graph, and gives both contexts. */
const onBoth = (layer, clients) => {
  const tags = ["A", "B"].map((name) => Context.GenericTag(name))
  const sides = tags.map((tag, at) =>
    Layer.effect(tag, Effect.context()).pipe(Layer.provide(Layer.provideMerge(layer, clients[at]))),
  )
  return Effect.map(Layer.build(Layer.merge(...sides)), (context) => tags.map((tag) => Context.get(context, tag)))
}
const each = (contexts, tag) => contexts.map((context) => Context.get(context, tag))

const test = (name, body) => it.scoped(name, () => Effect.gen(body))

describe("a Trader layer", () => {
  const sizes = (traders) =>
    Effect.forEach(traders, (trader) =>
      Effect.map(trader.account, ({ positions }) => positions.map(({ size }) => Decimal.format(size)).join()),
    )
  const tradeApart = Effect.fnUntraced(function* (layer, clients) {
    const traders = each(yield* onBoth(layer, clients), Trader.Trader)
    yield* traders[0].place({ symbol: "ETH", side: "BUY", size: "1" })
    yield* traders[1].place({ symbol: "ETH", side: "BUY", size: "2" })
    expect(yield* sizes(traders)).toEqual(["1", "2"])
  })
  const quoting = (price) => {
    const level = { price: BigDecimal.unsafeFromString(price), size: BigDecimal.unsafeFromString("10") }
    const book = Effect.map(DateTime.now, (timestamp) => ({
      provider: "mine",
      symbol: "ETH",
      bids: [level],
      asks: [level],
      timestamp,
    }))
    return Feed.layerProvider(
      "mine",
      Effect.succeed({
        subscribe: { orderbook: () => Stream.concat(book, Stream.never), trades: () => Stream.never },
        read: { orderbook: () => book },
      }),
    )
  }

  test("trades two accounts on two Dango clients", function* () {
    yield* tradeApart(DangoTrader.layer(), [Sandbox.layerClient(), Sandbox.layerClient()])
  })

  test("trades two accounts on two Hyperliquid clients", function* () {
    yield* tradeApart(HyperliquidTrader.layer(), [HyperliquidSandbox.layerClient(), HyperliquidSandbox.layerClient()])
  })

  test("keeps two paper accounts on two feeds", function* () {
    yield* tradeApart(PaperTrader.layer({ provider: "mine", balance: "10000" }), [quoting("100"), quoting("200")])
    yield* tradeApart(PaperTrader.layer({ provider: "dango", balance: "10000" }), [
      Sandbox.layerClient(),
      Sandbox.layerClient(),
    ])
  })

  const kinds = {
    Dango: [DangoTrader.layer(), Sandbox.layerClient()],
    Hyperliquid: [HyperliquidTrader.layer(), HyperliquidSandbox.layerClient()],
    paper: [PaperTrader.layer({ provider: "mine", balance: "10000" }), quoting("100")],
  }
  for (const [name, [layer, client]] of Object.entries(kinds)) {
    test(`is built once on one ${name} client, however often it is used`, function* () {
      const Bot = Context.GenericTag("Bot")
      const bot = Layer.provideMerge(Layer.effect(Bot, Trader.Trader), layer)
      const contexts = yield* onBoth(layer, [client, client])
      expect(new Set(each(contexts, Trader.Trader)).size).toBe(1)
      const merged = yield* Layer.build(Layer.provide(bot, client))
      expect(Context.get(merged, Bot)).toBe(Context.get(merged, Trader.Trader))
    })
  }
})

describe("Dango's account layers", () => {
  const secret = Secret.secp256k1("11".repeat(32))
  const nodes = () => ["one-1", "other-1"].map((chainId) => Sandbox.layerClient({ chainId, secret }))
  const layers = {
    "Dango.layerAccount": Dango.layerAccount({ secret }),
    "Signer.layer": Signer.layer({ secret }),
  }
  for (const [name, layer] of Object.entries(layers)) {
    test(`${name} signs for the chain of each client`, function* () {
      const signers = each(yield* onBoth(layer, nodes()), Signer.Signer)
      expect(signers.map(({ chainId }) => chainId)).toEqual(["one-1", "other-1"])
    })
  }

  test("Exchange.layer sends for the account of each client", function* () {
    const contexts = yield* onBoth(Exchange.layer, [Sandbox.layerClient(), Sandbox.layerClient()])
    const addresses = each(contexts, Exchange.Exchange).map(({ address }) => address)
    expect(addresses).toEqual(each(contexts, Signer.Signer).map(({ address }) => address))
    expect(new Set(addresses).size).toBe(2)
  })

  for (const [name, nodeApi] of Object.entries({
    layerGraphQL: NodeApi.layerGraphQL,
    layerRest: NodeApi.layerRest(),
    layerNodeApi: WsSession.layerNodeApi(),
  })) {
    test(`layers composed by hand over ${name} trade on, and read from, each of two nodes`, function* () {
      const [info, signer] = [Info.layer(), Signer.layer({ secret })]
      const stack = (node) =>
        Layer.merge(Exchange.layer, Subscriptions.layer).pipe(
          Layer.provideMerge(signer),
          Layer.provideMerge(Layer.merge(info, Indexer.layer)),
          Layer.provideMerge(nodeApi),
          Layer.provide(node),
        )
      const contexts = yield* onBoth(Layer.empty, nodes().map(stack))
      expect(each(contexts, Signer.Signer).map(({ chainId }) => chainId)).toEqual(["one-1", "other-1"])
      yield* each(contexts, Exchange.Exchange)[1].submitMarketOrder({ pairId: "perp/ethusd", size: "1" })
      const fills = each(contexts, Indexer.Indexer).map((indexer) => indexer.perpsEvents({}))
      expect((yield* Effect.all(fills)).map(({ items }) => items.length > 0)).toEqual([false, true])
      expect(new Set(each(contexts, Subscriptions.Subscriptions)).size).toBe(2)
    })
  }

  for (const [layer, tag, needs] of [
    [Exchange.layer, Exchange.Exchange, [Info.Info, Signer.Signer, NonceStore.NonceStore]],
    [Subscriptions.layer, Subscriptions.Subscriptions, [Info.Info, WsSession.WsSession, Indexer.Indexer]],
  ]) {
    test(`${tag.key} is built again when one of its services is replaced, and only then`, function* () {
      const client = yield* Layer.build(Sandbox.layerClient())
      const on = (services) => Effect.map(Effect.provide(Layer.build(layer), services), Context.get(tag))
      const first = yield* on(client)
      expect(yield* on(client)).toBe(first)
      for (const need of needs) {
        expect(yield* on(Context.add(client, need, { ...Context.get(client, need) }))).not.toBe(first)
      }
    })
  }

  test("two clients of one account count its nonces together", function* () {
    const sandbox = yield* Layer.build(Sandbox.layerClient({ secret }))
    const platform = Layer.succeedContext(Context.omit(NonceStore.NonceStore)(sandbox))
    const clients = [Dango.layer, Dango.layerTrading].map((layer) =>
      Layer.provide(layer({ url: Sandbox.url, secret }), platform),
    )
    expect(new Set(each(yield* onBoth(Layer.empty, clients), NonceStore.NonceStore)).size).toBe(1)
  })
})

test("a layer that is given no options at all fails with InvalidInput", function* () {
  const client = yield* Layer.build(Sandbox.layerClient())
  for (const layer of [
    Signer.layer(null),
    Dango.layerAccount(null),
    WsSession.layer(null),
    Sandbox.layerClient(null),
  ]) {
    expect((yield* Effect.flip(Effect.provide(Layer.build(layer), client)))._tag).toBe("InvalidInput")
  }
})

test("a journal's layer writes to each client's own database", function* () {
  const databases = [yield* sqlite, yield* sqlite].map(({ connect }) => connect())
  const journals = each(yield* onBoth(SqlJournal.layer(), databases), OrderJournal.OrderJournal)
  yield* journals[1].record(attempt("k"))
  expect((yield* Effect.forEach(journals, (journal) => journal.get(attempt("k")))).map(Option.isSome)).toEqual([
    false,
    true,
  ])
})
