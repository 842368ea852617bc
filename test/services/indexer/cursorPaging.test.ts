import { describe, expect, it } from "@effect/vitest"
import { Array as Arr, Effect, FastCheck as fc, Stream } from "effect"
import * as row from "./rows.js"
import { collect, connection, indexerOver, keyset } from "./scripted.js"

const byIdx = (each) => [each.blockHeight, each.idx]
const fills = Arr.makeBy(250, (at) => row.perpsEvent(1 + Math.floor(at / 7), at % 7))
const overFills = indexerOver({ perpsEvents: keyset(fills, byIdx) })
const seeded = { fastCheck: { seed: 7, numRuns: 15 } }

describe("a stream", () => {
  it.effect("gives every row once, in either order, though the node caps a page", () =>
    Effect.gen(function* () {
      const { indexer, sent } = yield* overFills
      expect((yield* collect(indexer.perpsEventsAll())).map(byIdx)).toEqual(fills.map(byIdx).reverse())
      expect(sent.map(({ variables }) => variables.first)).toEqual([100, 100, 100])
      expect((yield* collect(indexer.perpsEventsAll({ order: "oldestFirst" }))).map(byIdx)).toEqual(fills.map(byIdx))
    }),
  )

  it.effect("fetches only what is pulled, and can be run again", () =>
    Effect.gen(function* () {
      const { indexer, sent } = yield* overFills
      const rows = indexer.perpsEventsAll({ pageSize: 10 })
      expect(sent).toHaveLength(0)
      expect(yield* collect(Stream.take(rows, 20))).toHaveLength(20)
      expect(sent).toHaveLength(2)
      expect(yield* collect(Stream.take(rows, 21))).toHaveLength(21)
      expect(sent).toHaveLength(5)
    }),
  )

  it.effect("goes on from a page's cursor, as the next page does", () =>
    Effect.gen(function* () {
      const { indexer } = yield* overFills
      const { endCursor: after } = (yield* indexer.perpsEvents({ first: 3 })).pageInfo
      const rest = fills.map(byIdx).reverse().slice(3)
      expect((yield* indexer.perpsEvents({ after })).items.map(byIdx)).toEqual(rest.slice(0, 100))
      expect((yield* collect(indexer.perpsEventsAll({ after }))).map(byIdx)).toEqual(rest)
    }),
  )

  it.effect("is empty for an empty list", () =>
    Effect.gen(function* () {
      const { indexer } = yield* indexerOver({ blocks: () => connection([]) })
      expect(yield* indexer.blocks()).toEqual({ items: [], pageInfo: { hasNextPage: false } })
      expect(yield* collect(indexer.blocksAll({ order: "oldestFirst", sinceBlockHeight: 9 }))).toEqual([])
    }),
  )

  for (const sinceBlockHeight of [0, 1, 2, 20, 36, 37]) {
    it.effect(`reaches back to block ${sinceBlockHeight} and no further`, () =>
      Effect.gen(function* () {
        const { indexer } = yield* overFills
        const wanted = fills.filter((each) => each.blockHeight >= sinceBlockHeight).map(byIdx)
        const oldestFirst = yield* collect(indexer.perpsEventsAll({ sinceBlockHeight, order: "oldestFirst" }))
        expect(oldestFirst.map(byIdx)).toEqual(wanted)
        expect((yield* collect(indexer.perpsEventsAll({ sinceBlockHeight }))).map(byIdx)).toEqual(wanted.reverse())
      }),
    )
  }

  it.effect("does not read the history below sinceBlockHeight", () =>
    Effect.gen(function* () {
      const accounts = Arr.makeBy(1_000, (at) => row.account(at, at))
      const { indexer, sent } = yield* indexerOver({ accounts: keyset(accounts, (a) => [a.createdBlockHeight, 0]) })
      const rows = yield* collect(indexer.accountsAll({ sinceBlockHeight: 997, order: "oldestFirst", userIndex: 4 }))
      expect(rows.map((each) => each.accountIndex)).toEqual([997, 998, 999])
      expect(sent.map(({ variables }) => variables.userIndex)).toEqual([4, 4])
    }),
  )
})

describe("a broken cursor is an error, and no row comes twice", () => {
  const cases = {
    "one that stands still": [(n) => connection([row.block(n)], true, () => "a"), 1, /does not advance/],
    "one that stands still on the last page": [(n) => connection([row.block(n)], n < 2, () => "a"), 1, /not advance/],
    "one that cycles": [(n) => connection([row.block(n)], true, () => "abc"[n % 3]), 3, /does not advance/],
    "none at all": [(n) => connection([row.block(n)], true, () => null), 0, /no cursor/],
    "endless empty pages": [(n) => ({ nodes: [], pageInfo: { hasNextPage: true, endCursor: `${n}` } }), 0, /none/],
  }
  for (const [name, [page, delivered, message]] of Object.entries(cases)) {
    it.effect(name, () =>
      Effect.gen(function* () {
        const { indexer } = yield* indexerOver({ blocks: (_, count) => page(count) })
        const seen = []
        const error = yield* Effect.flip(Stream.runForEach(indexer.blocksAll(), (b) => Effect.sync(() => seen.push(b))))
        expect(error).toMatchObject({ _tag: "ServerError", message: expect.stringMatching(message) })
        expect(seen).toHaveLength(delivered)
      }),
    )
  }

  it.effect("also for a caller who pages by hand", () =>
    Effect.gen(function* () {
      const { indexer } = yield* indexerOver({ blocks: () => connection([row.block(1)], true, () => "a") })
      expect((yield* Effect.flip(indexer.blocks({ after: "a" }))).message).toMatch(/does not advance/)
    }),
  )
})

describe("candles", () => {
  const candles = Arr.makeBy(1_400, row.candle)
  const stored = keyset(candles, (each) => [each.minBlockHeight, 0], 650)
  const overCandles = indexerOver({
    perpsCandles: (variables) =>
      variables.first === undefined && variables.after === undefined
        ? connection(candles.slice(-1_300).reverse(), true)
        : stored(variables),
  })
  const filter = { pairId: "perp/ethusd", interval: "ONE_MINUTE" }

  it.effect("never come from the node's endless cache", () =>
    Effect.gen(function* () {
      const { indexer, sent } = yield* overCandles
      const all = yield* collect(indexer.perpsCandlesAll(filter))
      expect(all.map((each) => each.minBlockHeight)).toEqual(Arr.range(0, 1_399).reverse())
      expect(sent).toHaveLength(3)
      expect((yield* indexer.perpsCandles(filter)).items).toHaveLength(650)
    }),
  )
})

describe("users", () => {
  // A page starts at the top of its cursor's block, and `first` counts keys.
  const listing =
    (users) =>
    ({ first, after }) => {
      const perKey = users
        .toReversed()
        .filter((user) => after === undefined || user.createdBlockHeight <= Number(after))
        .flatMap((user) => user.publicKeys.map(() => user))
      const found = [...new Set(perKey.slice(0, first + 1))]
      return connection(found.slice(0, first), found.length > first, (user) => `${user.createdBlockHeight}`)
    }
  const indexes = (users) => users.map((user) => user.userIndex)

  it.effect("come once each when one block holds several pages of them", () =>
    Effect.gen(function* () {
      const users = Arr.makeBy(450, (at) => row.user(at, at < 20 ? 1 : 2))
      const { indexer } = yield* indexerOver({ users: listing(users) })
      expect(indexes(yield* collect(indexer.usersAll()))).toEqual(indexes(users).reverse())
    }),
  )

  it.effect("are not cut short by a user with many keys", () =>
    Effect.gen(function* () {
      const { indexer } = yield* indexerOver({ users: listing([row.user(0, 1), row.user(1, 2), row.user(2, 3, 30)]) })
      const page = yield* indexer.users({ first: 2 })
      expect([indexes(page.items), page.pageInfo.hasNextPage]).toEqual([[2, 1], true])
      const last = yield* indexer.users({ first: 2, after: page.pageInfo.endCursor })
      expect([indexes(last.items), last.pageInfo.hasNextPage]).toEqual([[0], false])
    }),
  )

  it.effect.prop(
    "come once each, however they fall into blocks",
    [
      fc.array(fc.tuple(fc.boolean(), fc.integer({ min: 1, max: 6 })), { size: "medium" }),
      fc.integer({ min: 1, max: 9 }),
    ],
    ([shapes, pageSize]) =>
      Effect.gen(function* () {
        let height = 1
        const users = shapes.map(([opensBlock, keys], at) => row.user(at, opensBlock ? ++height : height, keys))
        const { indexer } = yield* indexerOver({ users: listing(users) })
        expect(indexes(yield* collect(indexer.usersAll({ pageSize })))).toEqual(indexes(users).reverse())
      }),
    seeded,
  )

  it.effect("fail on a node that never gets past a page", () =>
    Effect.gen(function* () {
      const { indexer, sent } = yield* indexerOver({ users: () => connection([row.user(1, 1)], true) })
      expect((yield* Effect.flip(collect(indexer.usersAll()))).message).toMatch(/does not advance/)
      expect(sent.length).toBeLessThan(12)
    }),
  )
})

describe("messages, whose cursors tie across the transactions of a block", () => {
  const over = (transactions) => {
    const messages = transactions.flatMap((each) => each.messages)
    const named = (name) => messages.filter((each) => name === undefined || each.methodName === name)
    return indexerOver({
      messages: (asked) => keyset(named(asked.methodName), (each) => [each.blockHeight, each.orderIdx])(asked),
      transactions: (asked) =>
        keyset(
          transactions.filter((each) => each.blockHeight === asked.blockHeight),
          (each) => [each.blockHeight, each.transactionIdx],
        )(asked),
    })
  }
  const ids = (messages) => messages.map((each) => each.data[each.methodName].msg.id).sort((a, b) => a - b)

  it.effect("are all found in a block of more transactions than a page holds", () =>
    Effect.gen(function* () {
      const { indexer } = yield* over(Arr.makeBy(230, (at) => row.transaction(5, at, [row.message(5, 0, at)])))
      expect(ids(yield* collect(indexer.messagesAll()))).toEqual(Arr.range(0, 229))
    }),
  )

  it.effect.prop(
    "come once each, in either order and with a filter",
    [
      fc.array(fc.array(fc.array(fc.constantFrom("execute", "migrate"), { maxLength: 3 }), { maxLength: 6 })),
      fc.record({
        pageSize: fc.integer({ min: 1, max: 9 }),
        order: fc.constantFrom("newestFirst", "oldestFirst"),
        methodName: fc.constantFrom(undefined, "execute"),
      }),
    ],
    ([blocks, options]) =>
      Effect.gen(function* () {
        let id = 0
        const transactions = blocks.flatMap((txs, height) =>
          txs.map((names, idx) =>
            row.transaction(
              height,
              idx,
              names.map((name, at) => row.message(height, at, id++, name)),
            ),
          ),
        )
        const wanted = transactions
          .flatMap((each) => each.messages)
          .filter((each) => each.methodName === (options.methodName ?? each.methodName))
        const { indexer } = yield* over(transactions)
        expect(ids(yield* collect(indexer.messagesAll(options)))).toEqual(ids(wanted))
      }),
    seeded,
  )

  it.effect("come once each from a server whose cursors do not tie", () =>
    Effect.gen(function* () {
      const messages = Arr.makeBy(5, (at) => row.message(5, 0, at))
      const { indexer } = yield* indexerOver({
        messages: keyset(messages, (each) => [5, each.data.execute.msg.id]),
        transactions: () => connection(messages.map((each, at) => row.transaction(5, at, [each]))),
      })
      expect(ids(yield* collect(indexer.messagesAll({ pageSize: 2 })))).toEqual([0, 1, 2, 3, 4])
    }),
  )

  it.effect("fail if the block's transactions do not hold them", () =>
    Effect.gen(function* () {
      const { indexer } = yield* indexerOver({
        messages: () => connection([row.message(5, 0)], true),
        transactions: () => connection([]),
      })
      expect((yield* Effect.flip(indexer.messages({ first: 1 }))).message).toMatch(/lack some of its messages/)
    }),
  )
})
