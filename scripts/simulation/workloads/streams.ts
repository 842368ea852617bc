/** Readers of every feed of events, while another user trades. Each gets every event once and in order, or fails. */
import { Effect, Stream, TestClock } from "effect"
import { type Dango, Decimal, Feed, type Json, Subscriptions } from "effect-dango"
import type { Sandbox } from "effect-dango/testing"
import { pairId } from "../../chaos/dango/orders.js"
import { openAccount } from "../client.js"
import type { Step, Workload } from "../world.js"

/** A feed, and the ledger's account of it. Both give each event as text. */
interface Channel {
  readonly open: (since: number | undefined) => Stream.Stream<string, { readonly _tag: string }, Dango.Services>
  readonly truth: (ledger: Sandbox.Ledger) => ReadonlyArray<readonly [height: number, event: string]>
}

const fills = ({ perpsEvents }: Sandbox.Ledger) => perpsEvents.filter(({ type }) => type === "order_filled")

const channelsOf = (user: string) =>
  ({
    ownFills: {
      open: (since) =>
        Subscriptions.perpsEvents({ users: [user], types: ["OrderFilled"], since }).pipe(
          Stream.map(({ blockHeight, event }) => `${blockHeight} ${event.fillId} ${Decimal.format(event.fillSize)}`),
        ),
      truth: (ledger) =>
        fills(ledger).flatMap(({ height, data }) =>
          data.user === user ? [[height, `${height} ${data.fill_id} ${data.fill_size}`]] : [],
        ),
    },
    perpsEvents: {
      open: (since) =>
        Stream.map(
          Subscriptions.perpsEvents({ since }),
          ({ blockHeight, event }) => `${blockHeight} ${event._tag.toLowerCase()}`,
        ),
      truth: ({ perpsEvents }) =>
        perpsEvents.map(({ height, type }) => [height, `${height} ${type.replaceAll("_", "")}`]),
    },
    perpsTrades: {
      open: (since) =>
        Stream.map(Subscriptions.perpsTrades({ pairId, since }), (trade) => `${trade.fillId} ${trade.isMaker}`),
      truth: (ledger) =>
        fills(ledger).flatMap(({ height, data }) =>
          data.pair_id === pairId ? [[height, `${data.fill_id} ${data.is_maker}`]] : [],
        ),
    },
    transactions: {
      open: (since) =>
        Subscriptions.transactions({ since }).pipe(
          Stream.filter(({ sender }) => sender === user),
          Stream.map(({ hash }) => hash),
        ),
      truth: ({ transactions }) => transactions.map(({ height, hash }) => [height, hash]),
    },
    blockInfos: {
      open: (since) => Stream.map(Subscriptions.blockInfos({ since }), ({ height }) => `${height}`),
      truth: ({ height }) => Array.from({ length: height }, (_, at) => [at + 1, `${at + 1}`]),
    },
    feedFills: {
      open: (since) =>
        Feed.subscribe({
          provider: "dango",
          channel: "fills",
          address: user,
          since: since === undefined ? undefined : new Date(0),
        }).pipe(Stream.mapConcat((batch) => batch.map(({ id }) => id))),
      truth: (ledger) =>
        fills(ledger).flatMap(({ data }) => (data.user === user ? [[Infinity, `${data.fill_id}`]] : [])),
    },
  }) satisfies Record<string, Channel>

interface Reader extends Channel {
  readonly name: string
  readonly since: number | undefined
  readonly seen: Array<string>
  hasFailed: boolean
}

/** What is wrong with what a reader has seen, if anything. Without `since`, it may start anywhere before the end. */
const flawOf = ({ truth, since, seen, hasFailed }: Reader, ledger: Sandbox.Ledger, lastHeight: number) => {
  const all = truth(ledger).filter(([height]) => height >= (since ?? 0))
  const events = all.map(([, event]) => event)
  const start =
    since === undefined ? events.findIndex((_, at) => seen.every((event, next) => event === events[at + next])) : 0
  const due = all.findLastIndex(([height]) => height <= lastHeight || height === Infinity) + 1
  const from = start < 0 ? events.indexOf(seen[0] ?? "") : start
  const wrong = seen.findIndex((event, at) => event !== events[from + at])
  if (wrong >= 0) return { kind: "wrongEvent", detail: `gave ${seen[wrong]} for ${events[from + wrong]}` }
  if (!hasFailed && from + seen.length < due)
    return { kind: "mute", detail: `never gave ${events[from + seen.length]}` }
}

export const streams: Workload = Effect.fnUntraced(function* (world) {
  const { dice, sandbox } = world
  const account = yield* openAccount(world)
  const client = yield* account.connect
  const channels = Object.entries<Channel>(channelsOf(account.address))
  const { height: first } = yield* sandbox.ledger
  const readers: Array<Reader> = []
  let lastHeight = 0

  const read: Step = Effect.fnUntraced(function* () {
    const [name, channel] = dice.among(channels) ?? []
    if (channel === undefined) return
    const { height } = yield* sandbox.ledger
    const since = dice.pick(undefined, first + 1, height + 1)
    const reader: Reader = { ...channel, name: `${name} since ${since}`, since, seen: [], hasFailed: false }
    const pause = dice.pick(0, 0, 0, 200)
    world.log(`reader ${readers.push(reader) - 1} starts: ${reader.name}`)
    const run = Stream.runForEach(channel.open(since), (event) => {
      reader.seen.push(event)
      return pause === 0 ? Effect.void : Effect.sleep(pause)
    })
    yield* client.use(run).pipe(
      Effect.catchAll((error) =>
        Effect.sync(() => {
          reader.hasFailed = true
          world.log(`${reader.name} fails: ${error}`)
          world.count(`failed: ${name}: ${"reason" in error ? error.reason : error._tag}`)
        }),
      ),
      Effect.catchAllDefect((defect) => Effect.sync(() => world.breach("defect", `${reader.name}: ${defect}`))),
      Effect.forkScoped,
    )
  })

  const execute = (what: string, trade: Json) =>
    Effect.map(
      sandbox.executeAs(account.address, [
        { execute: { contract: sandbox.addresses.perps, msg: { trade }, funds: {} } },
      ]),
      ({ height }) => {
        lastHeight = height
        world.log(`block ${height}: ${what}`)
      },
    )
  const buy = (pair_id: string, extra: Json = null) =>
    execute(`a trade in ${pair_id}`, {
      submit_order: {
        pair_id,
        size: `0.0${1 + dice.below(9)}`,
        kind: { market: { max_slippage: "0.05" } },
        reduce_only: false,
        sl: extra,
      },
    })
  const trade: Step = () => buy(dice.pick(pairId, pairId, "perp/btcusd"))
  // Cron fills it, in a block that may hold transactions too.
  const stopOut: Step = () =>
    Effect.all([
      sandbox.setPrice(pairId, "2000"),
      sandbox.makeBlock,
      buy(pairId, { trigger_price: "1995", max_slippage: "0.05" }),
      sandbox.setPrice(pairId, "1990"),
    ])
  const passTime: Step = () => TestClock.adjust(dice.pick(5_000, 20_000))
  // More than the 100 blocks that the node can replay.
  const passBlocks: Step = () => sandbox.makeBlocks(110)
  const loseFrames: Step = () => sandbox.loseFrames(dice.pick(1, 2, 5))

  const flaws = (ledger: Sandbox.Ledger) =>
    readers.flatMap((reader, at) => {
      const flaw = flawOf(reader, ledger, lastHeight)
      return flaw === undefined ? [] : [{ ...flaw, detail: `reader ${at} (${reader.name}) ${flaw.detail}` }]
    })

  yield* read()
  return {
    steps: [read, trade, trade, trade, trade, trade, trade].concat(
      [stopOut, passTime, loseFrames].filter(() => dice.chance(0.5)),
      dice.chance(0.15) ? [passBlocks] : [],
    ),
    afterwards: Effect.gen(function* () {
      yield* buy(pairId)
      for (
        let waited = 0;
        waited < 120 && flaws(yield* sandbox.ledger).some(({ kind }) => kind === "mute");
        waited += 3
      ) {
        yield* Effect.sleep("3 seconds")
      }
    }),
    check: (ledger) => {
      for (const { kind, detail } of flaws(ledger)) world.breach(kind, detail)
      for (const { hasFailed } of readers) world.count(hasFailed ? "failed" : "complete")
    },
  }
})
