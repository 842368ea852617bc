/** Other people's recordings of Hyperliquid, played to the feed by the scripted server. */
import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { alice, onServer, outage, read, watch } from "./harness.js"

const folder = process.env.HYPERLIQUID_SAMPLES
const marketData = process.env.MARKET_DATA
const files = folder ? readdirSync(folder).filter((name) => name.endsWith(".json")) : []

// The expected values come from the recorded text alone, with none of the SDK's decimal code.
const exact = (text) => (text.includes(".") ? text.replace(/\.?0*$/, "") : text).replace(/^-0$/, "0")
const units = (text) => BigInt(`${text.split(".")[0]}${(text.split(".")[1] ?? "").padEnd(12, "0")}`)
const sideOf = (side) => ({ B: "BUY", A: "SELL" })[side]

const classifications = {
  "Open Long": /^(Opened|Increased) Long$/,
  "Open Short": /^(Opened|Increased) Short$/,
  "Close Long": /^(Closed|Reduced) Long$/,
  "Close Short": /^(Closed|Reduced) Short$/,
  "Short > Long": /^Switched Long$/,
  "Long > Short": /^Switched Short$/,
  Buy: /^Spot Buy$/,
  Sell: /^Spot Sell$/,
}
const statuses = { open: "OPEN", filled: "FILLED", canceled: "CANCELLED", iocCancelRejected: "REJECTED" }

const checks = {
  mids: ({ prices }, mids) =>
    expect(prices).toEqual(Object.fromEntries(Object.entries(mids).map(([coin, price]) => [coin, exact(price)]))),

  book: (book, { coin, time, levels }) => {
    const [bids, asks] = levels.map((side) => side.map(({ px, sz }) => ({ price: exact(px), size: exact(sz) })))
    expect(book).toEqual({ provider: "hyperliquid", symbol: coin, timestamp: time, bids, asks })
  },

  candles: (candles, rows) =>
    expect(candles).toEqual(
      rows.map(({ t, o, h, l, c, v }) => ({
        openTime: t,
        open: exact(o),
        high: exact(h),
        low: exact(l),
        close: exact(c),
        volume: exact(v),
        closed: expect.any(Boolean),
      })),
    ),

  orders: (orders, updates) => {
    expect(orders).toHaveLength(updates.length)
    const waiting = new Set(
      updates.flatMap(({ order, status }) => (status === "open" && order.children?.map(({ oid }) => oid)) || []),
    )
    for (const { order, status } of updates) {
      const found = orders.find(({ orderId, rawStatus }) => orderId === `${order.oid}` && rawStatus === status)
      expect(found).toMatchObject({
        asset: { assetId: order.coin },
        side: sideOf(order.side),
        price: exact(order.limitPx),
        remainingSize: exact(order.sz),
        status: waiting.has(order.oid) ? "WAITING" : statuses[status],
        createdAt: order.timestamp,
      })
      expect(units(found.filledSize)).toBe(units(order.origSz ?? order.sz) - units(order.sz))
      expect(found.type).toBe(order.orderType?.toUpperCase().replaceAll(" ", "_"))
      expect(found.triggerPrice).toBe(order.isTrigger ? exact(order.triggerPx) : undefined)
    }
  },

  fills: (fills, rows) => {
    expect(new Set(fills.map(({ id }) => id)).size).toBe(rows.length)
    expect(fills).toMatchObject(
      rows.map((row) => ({
        asset: { assetId: row.coin },
        orderId: `${row.oid}`,
        side: sideOf(row.side),
        price: exact(row.px),
        size: exact(row.sz),
        fee: exact(row.fee),
        realizedPnl: exact(row.closedPnl),
        liquidity: row.crossed ? "taker" : "maker",
        classification: expect.stringMatching(classifications[row.dir]),
        createdAt: row.time,
      })),
    )
  },

  positions: (positions, { assetPositions }) => {
    expect(positions).toHaveLength(assetPositions.length)
    for (const [at, { position }] of assetPositions.entries()) {
      expect(positions[at]).toMatchObject({
        asset: { assetId: position.coin },
        side: position.szi.startsWith("-") ? "SHORT" : "LONG",
        size: exact(position.szi.replace("-", "")),
        entryPrice: exact(position.entryPx),
        unrealizedPnl: exact(position.unrealizedPnl),
        marginMode: position.leverage.type.toUpperCase(),
      })
      expect(positions[at].liquidationPrice).toBe(
        position.liquidationPx === null ? undefined : exact(position.liquidationPx),
      )
      expect(positions[at].markPrice * positions[at].size).toBeCloseTo(Number(position.positionValue), 5)
    }
  },

  balances: (balances, state) =>
    expect(balances).toEqual(
      state.balances.map(({ coin, total, hold }) => ({ coin, total: exact(total), hold: exact(hold) })),
    ),
}

const account = { address: alice }

const replyTo = (server, type, body, channel, params) =>
  Effect.zipRight(server.setReply(type, { body }), read(channel, params))

/** Plays the frames to a stream, and gives what they added to it. */
const play = Effect.fnUntraced(function* (server, frames, channel, params) {
  const reader = yield* watch(channel, params)
  reader.seen.length = 0
  for (const frame of frames) yield* server.send(frame)
  expect(yield* reader.isRunning).toBe(true)
  return reader.seen
})

/** By the part of a file's name that tells its kind. */
const players = {
  *"info-allMids"(server, body) {
    checks.mids(yield* replyTo(server, "allMids", body, "prices"), body)
  },
  *"info-l2Book"(server, body) {
    yield* server.setListed(body.coin, true)
    checks.book(yield* replyTo(server, "l2Book", body, "orderbook", { symbol: body.coin }), body)
  },
  *"info-candleSnapshot"(server, body) {
    const [{ s: symbol, i: interval }] = body
    yield* server.setListed(symbol, true)
    checks.candles(yield* replyTo(server, "candleSnapshot", body, "candle", { symbol, interval }), body)
  },
  *"info-frontendOpenOrders"(server, body) {
    const orders = yield* replyTo(server, "frontendOpenOrders", body, "orderUpdates", account)
    checks.orders(
      orders,
      body.map((order) => ({ order, status: "open" })),
    )
  },
  "info-openOrders": (server, body) => players["info-frontendOpenOrders"](server, body),
  *"info-historicalOrders"(server, body) {
    const orders = yield* watch("orderUpdates", account)
    yield* server.updateOrders(alice, [{ oid: 0, status: "filled", statusTimestamp: 0 }])
    yield* outage(server, server.setReply("historicalOrders", { body }))
    checks.orders(orders.seen[1], body)
  },
  *"info-orderStatus"(server, replies) {
    for (const body of replies) {
      const orders = yield* watch("orderUpdates", account)
      yield* server.updateOrders(alice, [{ oid: body.order?.order.oid ?? 1 }])
      for (const type of ["historicalOrders", "frontendOpenOrders"]) yield* server.setReply(type, { body: [] })
      yield* outage(server, server.setReply("orderStatus", { body }))
      if (body.order === undefined) expect(yield* orders.error).toMatchObject({ reason: "Gap" })
      else checks.orders(orders.seen[1], [body.order])
      yield* orders.stop
    }
  },
  *"info-userFills"(server, body) {
    checks.fills(yield* replyTo(server, "userFills", body, "fills", account), body.toReversed())
    // These have no trade id, and a read from a time must keep all of them apart too.
    const fromStart = { ...account, since: new Date(0) }
    checks.fills(yield* replyTo(server, "userFillsByTime", body.toReversed(), "fills", fromStart), body.toReversed())
  },
  *"info-userFillsByTime"(server, body) {
    checks.fills(yield* replyTo(server, "userFillsByTime", body, "fills", { ...account, since: new Date(0) }), body)
  },
  *"info-clearinghouseState"(server, body) {
    checks.positions(yield* replyTo(server, "clearinghouseState", body, "positions", account), body)
  },
  *"info-spotClearinghouseState"(server, body) {
    checks.balances(yield* replyTo(server, "spotClearinghouseState", body, "spotBalances", account), body)
  },
  *"ws-allMids"(server, frames) {
    checks.mids((yield* play(server, frames, "prices")).at(-1), frames.at(-1).data.mids)
  },
  *"ws-l2Book"(server, frames) {
    const { data } = frames.at(-1)
    yield* server.setListed(data.coin, true)
    checks.book((yield* play(server, frames, "orderbook", { symbol: data.coin })).at(-1), data)
  },
  *"ws-candle"(server, frames) {
    const { data } = frames.at(-1)
    yield* server.setListed(data.s, true)
    checks.candles(yield* play(server, frames, "candle", { symbol: data.s, interval: data.i }), [data])
  },
  *"ws-orderUpdates"(server, frames) {
    const address = frames[0].data.subscription.user
    checks.orders((yield* play(server, frames, "orderUpdates", { address })).flat(), frames.at(-1).data)
  },
  // The feed does not use this channel, but its fills have the shape of those that it does.
  *"ws-userEvents"(server, frames) {
    const { data } = frames.at(-1)
    const frame = { channel: "userFills", data: { ...data, user: alice } }
    checks.fills((yield* play(server, [frame], "fills", account)).flat(), data.fills)
  },
  *"wrapped-userFills"(server, frames) {
    const { user: address, fills: snapshot } = frames[0].data
    yield* server.setReply("userFillsByTime", { body: snapshot })
    const fills = yield* play(server, frames, "fills", { address, since: new Date(0) })
    checks.fills(
      fills.flat(),
      frames.flatMap(({ data }) => data.fills),
    )
  },
  *"wrapped-clearinghouseState"(server, frames) {
    const { user: address, clearinghouseState } = frames.at(-1).data
    checks.positions((yield* play(server, frames, "positions", { address })).at(-1), clearinghouseState)
  },
  *"wrapped-spotState"(server, frames) {
    const { user: address, spotState } = frames.at(-1).data
    checks.balances((yield* play(server, frames, "spotBalances", { address })).at(-1), spotState)
  },
}

describe("recorded Hyperliquid payloads", () => {
  it.skipIf(!folder)("are in the folder that HYPERLIQUID_SAMPLES names", () => {
    expect(files).not.toEqual([])
  })

  it.effect.skipIf(!marketData)(
    "gives the books and the new trades of 25 seconds of BTC, from the folder that MARKET_DATA names",
    onServer(function* (server) {
      const lines = readFileSync(join(marketData, "hyperliquid-btc-frames.jsonl"), "utf8").trim().split("\n")
      const dataOf = (name) => lines.map(JSON.parse).flatMap(({ channel, data }) => (channel === name ? [data] : []))
      const [recordedBooks, [history, ...live]] = [dataOf("l2Book"), dataOf("trades")]
      yield* server.setReply("clearinghouseState", { body: { assetPositions: [], time: recordedBooks[0].time } })
      const trades = yield* watch("trades", { symbol: "BTC" })
      const books = yield* play(server, lines, "orderbook", { symbol: "BTC" })

      expect(books).toHaveLength(recordedBooks.length)
      for (const [at, book] of books.entries()) checks.book(book, recordedBooks[at])
      // The scripted server's own snapshot has this many.
      expect(history).toHaveLength(30)
      expect(trades.seen).toMatchObject(
        live.map((batch) =>
          batch.map(({ tid, side, px, sz, time }) => ({
            id: `${tid}`,
            side: sideOf(side),
            price: exact(px),
            size: exact(sz),
            createdAt: time,
          })),
        ),
      )
    }),
  )

  for (const name of files) {
    const player = players[/^\w+-[A-Za-z0-9]+/.exec(name)?.[0]]
    it.effect.skipIf(player === undefined)(
      `decodes ${name}`,
      onServer((server) => player(server, JSON.parse(readFileSync(join(folder, name), "utf8"))), { spot: {} }),
    )
  }
})
