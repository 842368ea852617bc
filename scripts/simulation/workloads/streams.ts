/** Readers of every feed of events, while another user trades. Each gets every event once and in order, or fails. */
import { Effect, Stream, TestClock } from "effect"
import type { Feed, Json } from "effect-dango"
import type { Sandbox } from "effect-dango/testing"
import { pairId } from "../../chaos/dango/orders.js"
import { type Channel, channelsOf } from "../channels.js"
import { openAccount } from "../client.js"
import type { Step, Workload } from "../world.js"

interface Reader extends Channel {
  readonly name: string
  readonly since: number | undefined
  /** The chain's height when it started. */
  readonly openedAt: number
  readonly seen: Array<string>
  failure?: Feed.SubscribeError
}

interface Flaw {
  readonly kind: string
  readonly detail: string
}

/** What is wrong with what a reader has seen, by the time that block `lastHeight` should have reached it. */
const flawOf = (reader: Reader, ledger: Sandbox.Ledger, lastHeight: number): Flaw | undefined => {
  const { since, seen, failure } = reader
  const events = reader.truth(ledger).filter(({ height }) => height >= (since ?? 0))
  // Without `since` it may start anywhere, as long as it does start.
  const start =
    since === undefined ? events.findIndex(({ height, event }) => event === seen[0] || height >= lastHeight) : 0
  const missed: Array<(typeof events)[number]> = []
  let next = start < 0 ? events.length : start
  for (const event of seen) {
    const at = events.findIndex((each, place) => place >= next && each.event === event)
    if (at < 0) return { kind: "repeated", detail: `gave ${event} twice or out of order` }
    missed.push(...events.slice(next, at))
    next = at + 1
  }
  // What a feed replays unasked, from before it was opened, need not be whole.
  const skipped = missed.find(({ height }) => since !== undefined || height > reader.openedAt)
  if (skipped !== undefined && !(reader.failsLate && failure))
    return { kind: "skipped", detail: `skipped ${skipped.event}` }

  const missing = skipped ?? events[next]
  if (failure === undefined) {
    return missing !== undefined && missing.height <= lastHeight
      ? { kind: "mute", detail: `never gave ${missing.event}` }
      : undefined
  }
  if (!reader.mayGap && failure._tag === "WsError" && failure.reason === "Gap")
    return { kind: "falseGap", detail: failure.message }
  const vouched = failure._tag === "WsError" ? (failure.lastHeight ?? 0) : 0
  return missing !== undefined && missing.height <= vouched && (since !== undefined || seen.length > 0)
    ? { kind: "badResume", detail: `vouched for block ${vouched} without ${missing.event}` }
    : undefined
}

export const streams: Workload = Effect.fnUntraced(function* (world) {
  const { dice, sandbox } = world
  const account = yield* openAccount(world)
  const client = yield* account.connect
  const channels = Object.entries(channelsOf(account.address))
  const { height: first } = yield* sandbox.ledger
  const readers: Array<Reader> = []
  let lastHeight = 0

  const read: Step = Effect.fnUntraced(function* () {
    const [name, channel] = dice.among(channels) ?? []
    if (channel === undefined) return
    const { height } = yield* sandbox.ledger
    const starts = { first: first + 1, now: undefined, any: dice.pick(undefined, first + 1, height + 1) }
    const since = starts[channel.starts ?? "any"]
    const reader: Reader = { ...channel, name: `${name} since ${since}`, since, openedAt: height, seen: [] }
    const pause = dice.pick(0, 0, 0, 200)
    world.log(`reader ${readers.push(reader) - 1} starts: ${reader.name}`)
    const run = Stream.runForEach(channel.open(since), (event) => {
      reader.seen.push(event)
      return pause === 0 ? Effect.void : Effect.sleep(pause)
    })
    yield* client.use(run).pipe(
      Effect.catchAll((error) =>
        Effect.sync(() => {
          reader.failure = error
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
      for (let waited = 0; waited < 120 && flaws(yield* sandbox.ledger).length > 0; waited += 3) {
        yield* Effect.sleep("3 seconds")
      }
    }),
    check: (ledger) => {
      for (const { kind, detail } of flaws(ledger)) world.breach(kind, detail)
      for (const { failure } of readers) world.count(failure ? "failed" : "complete")
    },
  }
})
