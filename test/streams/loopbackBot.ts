/** Follows an account's fills in every way over real sockets while the node misbehaves. It never calls `exit`. */
import { Effect, Fiber, Layer, Logger, Schedule, Stream } from "effect"
import { Dango, Feed, Secret, Subscriptions } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { Sandbox } from "effect-dango/testing"

const pairId = "perp/ethusd"

const program = Effect.gen(function* () {
  const sandbox = yield* Sandbox.Sandbox
  const { url } = yield* Sandbox.serve({ port: 0 })
  const { address } = yield* sandbox.createAccount({ ...(yield* Secret.random()), margin: "100000" })
  const since = (yield* sandbox.ledger).height + 1
  const order = { pair_id: pairId, size: "0.1", kind: { market: { max_slippage: "0.05" } }, reduce_only: false }
  const msg = { trade: { submit_order: order } }
  const trade = sandbox.executeAs(address, [{ execute: { contract: sandbox.addresses.perps, msg, funds: {} } }])

  const streams = [
    Subscriptions.perpsEvents({ users: [address], types: ["OrderFilled"], since }).pipe(
      Stream.map(({ event }) => event.fillId),
    ),
    Subscriptions.perpsTrades({ pairId }).pipe(
      Stream.filter(({ user }) => user === address),
      Stream.map(({ fillId }) => fillId),
    ),
    Feed.subscribe({ channel: "fills", provider: "dango", address, since: new Date(0) }).pipe(
      Stream.mapConcat((fills) => fills.map(({ id }) => id)),
    ),
  ]
  const seen = []
  const readers = []
  for (const api of ["graphql", "rest"]) {
    const socket = { pingInterval: "100 millis", pongTimeout: "1 second" }
    const client = Dango.layerPublic({ url, api, socket, retry: { reconnects: Schedule.spaced("20 millis") } })
    const context = yield* Layer.build(Layer.provide(client, NodeTransport.layer))
    for (const stream of streams) {
      const ids = []
      seen.push(ids)
      const reading = Stream.runForEach(stream, (id) => Effect.sync(() => ids.push(id)))
      readers.push(yield* Effect.forkScoped(Effect.provide(reading, context)))
    }
  }

  const made = Effect.map(sandbox.ledger, ({ perpsEvents }) =>
    perpsEvents.flatMap(({ type, data }) => (type === "order_filled" && data.user === address ? [data.fill_id] : [])),
  )
  const isSettled = Effect.zipWith(
    made,
    sandbox.sockets,
    (ids, { subscriptions }) => subscriptions >= readers.length && seen.every(({ length }) => length >= ids.length),
  )
  const settled = Effect.raceFirst(
    Effect.repeat(isSettled, { until: (is) => is, schedule: Schedule.spaced("20 millis") }),
    Fiber.joinAll(readers),
  )
  const { stallSockets, dropSockets, restart, acceptSockets } = sandbox
  const rounds = [
    [trade],
    [sandbox.setIndexerLag("200 millis"), stallSockets, trade],
    [trade, sandbox.refuseSockets(6), dropSockets, trade],
    [stallSockets, sandbox.refuseSockets(), trade, sandbox.makeBlocks(110), trade, restart, acceptSockets, trade],
    [trade],
  ]
  for (const steps of rounds) yield* Effect.zipRight(Effect.all(steps), settled)
  return { made: yield* made, seen, sockets: yield* sandbox.sockets }
})

// Only the result goes to stdout.
const logToStderr = Logger.replace(Logger.defaultLogger, Logger.withConsoleError(Logger.stringLogger))
const result = await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide([Sandbox.layer(), logToStderr])))
console.log(JSON.stringify(result))
