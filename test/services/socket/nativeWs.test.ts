import { expect, it } from "@effect/vitest"
import { Effect, Schedule } from "effect"
import { Info, Subscriptions } from "effect-dango"
import { collect, pass, settle } from "../../streams/harness.js"
import { onScripted } from "../../streams/scripted.js"

const rest = { api: "rest", retry: { reconnects: Schedule.spaced("1 second") } }
const refused = (code, id) => ({ channel: id ? "query" : "error", id, error: { code, message: "because" } })
const standing = (name) => Subscriptions.queryApp({ request: { [name]: {} } })

it.effect(
  "a /ws error without an id ends the stream whose message could not be parsed",
  onScripted(function* (node) {
    const readers = yield* Effect.forEach(["status", "nonsense", "config"], (name) => collect(standing(name)))
    const answer = ({ id, method, subscription }) => {
      if (subscription?.query.nonsense) return refused("badRequest")
      return method === "query" ? refused("unavailable", id) : { channel: "subscriptionResponse", id, data: { method } }
    }
    yield* node.say(...node.sockets[0].sent.map(answer))
    expect(yield* Effect.forEach(readers, (reader) => reader.isRunning)).toEqual([true, false, true])
    expect(yield* readers[1].error).toMatchObject({
      reason: "Subscription",
      message: expect.stringContaining("because"),
    })
  }, rest),
)

it.effect(
  "a standing query on /ws subscribes again after resync and unavailable, and ends at tooManyRequests",
  onScripted(function* (node) {
    const reader = yield* collect(standing("status"))
    for (const [at, code] of ["resync", "unavailable", "tooManyRequests"].entries()) {
      const subscribes = node.sockets[0].sent.filter(({ method }) => method === "subscribe")
      expect(subscribes).toHaveLength(at + 1)
      yield* node.say(refused(code, subscribes[at].id))
      yield* pass(1_000)
    }
    expect(yield* reader.error).toMatchObject({ reason: "Subscription" })
  }, rest),
)

it.effect(
  "a query whose socket goes is asked again over HTTP",
  onScripted(
    function* (node) {
      yield* settle
      node.answer = () => ({ config: "by HTTP" })
      const asking = yield* Effect.fork((yield* Info.Info).queryApp({ config: {} }))
      yield* settle
      expect([node.sockets[0].sent, node.requests]).toEqual([[{ method: "query", id: 1, query: { config: {} } }], []])
      yield* node.drop()
      expect(yield* asking).toEqual({ config: "by HTTP" })
    },
    { ...rest, requestsOverSocket: true },
  ),
)
