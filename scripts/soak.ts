/**
 * Checks that streams keep a flat heap, over real sockets on loopback: through 200,000 frames with one reader
 * stalled, and through 1,000 reconnects. Run it with `node --expose-gc --import tsx scripts/soak.ts`.
 */
import { once } from "node:events"
import type { AddressInfo } from "node:net"
import { Console, Effect, Fiber, Layer, Schedule, Stream } from "effect"
import { Dango, Subscriptions } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { type WebSocket, WebSocketServer } from "ws"

const pairId = "perp/ethusd"
const frames = 200_000
const reconnects = 1_000
const samples = 10
const allowedGrowthMiB = 2

const collect = globalThis.gc
if (collect === undefined) throw new Error("Run this with node --expose-gc")

const heapMiB = (): number => {
  collect()
  return process.memoryUsage().heapUsed / 2 ** 20
}

/** Trade number `at`: two to a match, and twenty to a block. With no HTTP here, 20,000 blocks would be a `Gap`. */
const frameOf = (id: string, at: number): string => {
  const sizes = { fillSize: "0.5", closingSize: "0", openingSize: "0.5", realizedPnl: "0", realizedFunding: "0" }
  const perpsTrades = {
    ...{ blockHeight: 1 + Math.floor(at / 20), createdAt: new Date().toISOString(), tradeIdx: at, orderId: `${at}` },
    ...{ pairId, user: `0x${at.toString(16).padStart(40, "0")}`, fillPrice: "2000.25", ...sizes, fee: "0.45" },
    ...{ fillId: `${Math.floor(at / 2)}`, isMaker: at % 2 === 1 },
  }
  return JSON.stringify({ type: "next", id, payload: { data: { perpsTrades } } })
}

/** A node with one feed of trades, which replays its last 50 to each subscriber. */
const makeNode = Effect.gen(function* () {
  const server = yield* Effect.acquireRelease(
    Effect.sync(() => new WebSocketServer({ host: "127.0.0.1", port: 0 })),
    (server) => Effect.sync(() => server.close()),
  )
  yield* Effect.promise(() => once(server, "listening"))
  const subscribed = yield* Effect.makeLatch()
  let subscriber: { readonly socket: WebSocket; readonly id: string } | undefined
  let made = 0

  server.on("connection", (socket) =>
    socket.on("message", (text) => {
      const { type, id } = JSON.parse(String(text))
      if (type === "connection_init") socket.send('{"type":"connection_ack"}')
      if (type === "ping") socket.send('{"type":"pong"}')
      if (type !== "subscribe") return
      subscriber = { socket, id }
      for (let at = Math.max(0, made - 50); at < made; at++) socket.send(frameOf(id, at))
      subscribed.unsafeOpen()
    }),
  )

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    subscribed: subscribed.await,
    made: () => made,
    trade: (count: number): void => {
      for (const end = made + count; made < end; made++) subscriber?.socket.send(frameOf(subscriber.id, made))
    },
    cut: (): void => {
      subscribed.unsafeClose()
      subscriber?.socket.terminate()
      subscriber = undefined
    },
  }
})

/** Runs `step` in equal rounds, and says whether the heap after the last is as it was after the third. */
const staysFlat = <E>(name: string, steps: number, step: Effect.Effect<void, E>): Effect.Effect<boolean, E> =>
  Effect.gen(function* () {
    const round = Effect.map(Effect.repeatN(step, steps / samples - 1), heapMiB)
    const heaps = yield* Effect.replicateEffect(round, samples)
    const growth = (heaps.at(-1) ?? 0) - (heaps[2] ?? 0)
    yield* Console.log(`${name}\n  heap in MiB: ${heaps.map((heap) => heap.toFixed(1)).join(" ")}`)
    yield* Console.log(`  growth once warm: ${growth.toFixed(2)} MiB, of ${allowedGrowthMiB} allowed`)
    return growth <= allowedGrowthMiB
  })

const soak = (node: Effect.Effect.Success<typeof makeNode>) =>
  Effect.gen(function* () {
    const trades = Subscriptions.perpsTrades({ pairId })
    const caughtUp = yield* Effect.makeLatch()
    let seen = 0
    const reader = yield* Effect.fork(
      Stream.runForEach(trades, ({ tradeIdx }) => {
        if (tradeIdx !== seen++) return Effect.dieMessage(`Trade ${tradeIdx} came in place of ${seen - 1}`)
        return seen === node.made() ? caughtUp.open : Effect.void
      }),
    )
    const unstall = yield* Effect.makeLatch()
    const stalled = yield* Effect.fork(Stream.runForEach(trades, () => unstall.await))
    const delivered = (act: () => void) =>
      Effect.all([caughtUp.close, Effect.sync(act), caughtUp.await], { discard: true })
    const whileReading = <A>(work: Effect.Effect<A>) =>
      Effect.raceFirst(work, Effect.zipRight(Fiber.join(reader), Effect.never))

    yield* node.subscribed
    const burst = delivered(() => node.trade(1_000))
    const underLoad = yield* whileReading(staysFlat(`${frames} frames, one reader stalled`, frames / 1_000, burst))
    yield* unstall.open
    const { message } = yield* Effect.flip(Fiber.join(stalled))
    yield* Console.log(`  the stalled reader: ${message}`)

    // Three trades while the socket is down, so that most cuts fall inside a block and inside a match.
    const cut = delivered(() => {
      node.cut()
      node.trade(3)
    })
    const overReconnects = yield* whileReading(staysFlat(`${reconnects} reconnects`, reconnects, cut))
    yield* Console.log(`${seen} of ${node.made()} trades came, each once and in order`)
    return underLoad && overReconnects
  })

const isFlat = await Effect.runPromise(
  Effect.scoped(
    Effect.flatMap(makeNode, (node) => {
      const client = Dango.layerPublic({ url: node.url, retry: { reconnects: Schedule.forever } })
      return Effect.provide(soak(node), Layer.provide(client, NodeTransport.layer))
    }),
  ),
)

if (!isFlat) process.exitCode = 1
