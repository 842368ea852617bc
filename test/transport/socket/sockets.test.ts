import { describe, expect, it } from "@effect/vitest"
import { Duration, Effect, Fiber, Logger, Schedule, Stream } from "effect"
import { RetryPolicy } from "effect-dango"
import { StoreError } from "../../../src/errors/request.js"
import { makeLimiter } from "../../../src/transport/limiter.js"
import { settingsOf } from "../../../src/transport/socket/settings.js"
import { makeSockets } from "../../../src/transport/socket/sockets.js"
import { pass, settle } from "../../streams/harness.js"
import { scriptedNode } from "../../streams/scripted.js"

const ceilings = { read: 0.9, sync: 0.9, write: 0.96, cancel: 1 }
const perMinute = (limit, store) => makeLimiter("dango:requests", { limit, window: "1 minute", ceilings }, store)

/** A frame goes to the listener whose request has its id. */
const protocol = {
  url: "wss://venue.test/ws?token=hunter2",
  ping: { method: "ping" },
  isPong: ({ channel }) => channel === "pong",
  maxSubscriptions: 100,
  open: (peer) => {
    const listeners = new Map()
    peer.ready()
    return {
      subscribe: (listener) => {
        listeners.set(listener.request.id, listener)
        ;(listener.request.method === "post" ? peer.sendRequest : peer.send)(listener.request)
      },
      unsubscribe: ({ request }) => listeners.delete(request.id),
      receive: ({ id, data }) => listeners.get(id)?.data(data),
    }
  },
}

const test = (name, body) =>
  it.scoped(name, () => {
    const node = scriptedNode()
    const logs = []
    return Effect.gen(function* () {
      const sockets = yield* makeSockets(yield* settingsOf(), "dango")
      const subscribe = (pool, id) => Effect.forkScoped(pool.subscribe({ method: "subscribe", id }, () => undefined))
      yield* body({ node, logs, sockets, subscribe, poolOf: (more) => sockets.pool({ ...protocol, ...more }) })
    }).pipe(
      Effect.scoped,
      RetryPolicy.locally({ reconnects: Schedule.spaced("5 seconds") }),
      Effect.provide([
        node.platform,
        Logger.replace(
          Logger.defaultLogger,
          Logger.make(({ logLevel, message }) => logs.push(`${logLevel.label} ${message}`)),
        ),
      ]),
    )
  })

describe("a server's limits", () => {
  test("on new connections holds over all sockets", function* ({ node, poolOf, subscribe }) {
    node.mode = "refuse"
    const pool = poolOf({ maxSubscriptions: 1, limits: { connections: perMinute(5), messages: perMinute(99) } })
    for (const id of [1, 2, 3]) yield* subscribe(pool, id)
    yield* pass(60_000)
    expect(node.sockets).toHaveLength(5)
    yield* pass(2_000)
    expect(node.sockets).toHaveLength(8)
  })

  test("on messages holds frames back in order, and lets pings pass", function* ({ node, poolOf, subscribe }) {
    const pool = poolOf({ limits: { connections: perMinute(5), messages: perMinute(80) } })
    const ids = Array.from({ length: 75 }, (_, id) => id)
    for (const id of ids) yield* subscribe(pool, id)
    yield* settle
    const flushed = yield* Effect.fork((yield* pool.reserve()).current().flushed)
    yield* pass(60_000)
    expect([node.running().length, node.sockets[0].sent.length, flushed.unsafePoll()]).toEqual([72, 78, null])
    yield* pass(2_000)
    yield* Fiber.join(flushed)
    expect([...node.sockets[0].running.keys()]).toEqual(ids)
  })

  test("in a store that is down hold back no socket and no subscription", function* ({ node, poolOf, subscribe }) {
    const down = { take: () => new StoreError({ message: "down" }) }
    yield* subscribe(poolOf({ limits: { connections: perMinute(5, down), messages: perMinute(80, down) } }), 1)
    yield* settle
    expect([...node.sockets[0].running.keys()]).toEqual([1])
  })
})

test("a request gets its reply, or says whether it may have left", function* ({ node, poolOf }) {
  const connection = yield* (yield* poolOf().reserve()).connection
  const post = (id) =>
    Effect.fork(Effect.uninterruptible(Effect.merge(connection.request({ method: "post", id }, Duration.seconds(5)))))
  const [answered, silent] = [yield* post(1), yield* post(2)]
  yield* settle
  yield* node.say({ id: 1, data: "yes" })
  yield* pass(5_000)
  const cut = yield* post(3)
  yield* settle
  yield* node.drop()
  const [reply, ...errors] = yield* Fiber.joinAll([answered, silent, cut, yield* post(4)])
  expect([reply, ...errors.map(({ reason, unsent }) => [reason, unsent])]).toEqual([
    "yes",
    ["Timeout", undefined],
    ["Network", undefined],
    ["Network", true],
  ])
  expect(node.sockets[0].sent.map(({ id }) => id)).toEqual([1, 2, 3])
})

test("sockets that cannot connect warn once a minute together", function* ({ node, logs, poolOf, subscribe }) {
  node.mode = "refuse"
  const pool = poolOf({ maxSubscriptions: 1 })
  for (const id of [1, 2, 3]) yield* subscribe(pool, id)
  for (let tries = 0; tries < 13; tries++) yield* pass(5_000)
  node.mode = "accept"
  yield* pass(5_000)
  expect(logs).toEqual([
    "WARN The socket to venue.test is down (attempt 1). The socket failed. Check the URL and the network.",
    "WARN The socket to venue.test is down (attempt 13). The socket failed. Check the URL and the network.",
    "INFO The socket to venue.test is open.",
  ])
})

test("a stream connects, times out and ends in a finalizer", function* ({ node, sockets, poolOf }) {
  node.mode = "hang"
  const pool = poolOf()
  const stream = sockets.share({ kind: "events" })("a", (sink) =>
    pool.subscribe({ id: 1 }, (data) => sink.emit([data])),
  )
  const seen = []
  const cleanUp = Stream.runForEach(Stream.take(stream, 1), (data) => Effect.sync(() => seen.push(data)))
  const fiber = yield* Effect.fork(Effect.ensuring(Effect.never, cleanUp))
  yield* settle
  yield* Fiber.interruptFork(fiber)
  yield* pass(10_000)
  node.mode = "accept"
  yield* pass(5_000)
  yield* node.say({ id: 1, data: "last" })
  yield* Fiber.await(fiber)
  expect([seen, node.open()]).toEqual([["last"], []])
})
