/**
 * Every side posts the same query for an account with one position, over kept-alive connections. The peers
 * parse the JSON. We also check the argument, keep a timeout, a span and metrics, and decode every field.
 */
import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Dango from "../../src/Dango.js"
import * as Info from "../../src/services/Info.js"
import { expectEqual, type Group, interleave, speed } from "../measure.js"
import { connect } from "../servers.js"

const atOnce = 32
const each = 50
const count = atOnce * each
const callers = Array.from({ length: atOnce })

const query = "query QueryApp($request: GrugQueryInput!) { queryApp(request: $request) }"
const headers = { "content-type": "application/json" }

const peer = (read: () => Promise<unknown>): Effect.Effect<unknown> => {
  const caller = async (): Promise<void> => {
    for (let done = 0; done < each; done++) await read()
  }
  return Effect.promise(() => Promise.all(callers.map(caller)))
}

export const reads: Group = Effect.fnUntraced(function* ({ servers: { cannedUrl: url, address: user }, rounds }) {
  const client = Dango.layerPublic({ url, coalesce: false })
  const onNode = Context.get(yield* connect(client), Info.Info)
  const onFetch = Context.get(yield* connect(Layer.provide(client, FetchHttpClient.layer)), Info.Info)
  const ours = (info: Info.Service): Effect.Effect<void, unknown> => {
    const caller = Effect.gen(function* () {
      for (let done = 0; done < each; done++) yield* info.userState(user)
    })
    return Effect.forEach(callers, () => caller, { concurrency: atOnce, discard: true })
  }

  const contract = (yield* onNode.appConfig).addresses.perps
  const post = () => {
    const variables = { request: { wasm_smart: { contract, msg: { user_state: { user } } } } }
    return { method: "POST", headers, body: JSON.stringify({ query, variables }) }
  }
  const withFetch = async (): Promise<unknown> => (await fetch(`${url}/graphql`, post())).json()

  const { Pool } = yield* Effect.promise(() => import("undici"))
  const pool = yield* Effect.acquireRelease(
    Effect.sync(() => new Pool(url)),
    (pool) => Effect.promise(() => pool.destroy()),
  )
  const withUndici = async (): Promise<unknown> => (await pool.request({ path: "/graphql", ...post() })).body.json()

  expectEqual("our position", "perp/ethusd" in Option.getOrThrow(yield* onNode.userState(user)).positions, true)
  for (const read of [withFetch, withUndici]) {
    expectEqual("a peer's position", JSON.stringify(yield* Effect.promise(read)).includes("entry_price"), true)
  }

  const times = yield* interleave(rounds(11), {
    fetch: peer(withFetch),
    undici: peer(withUndici),
    onNode: ours(onNode),
    onFetch: ours(onFetch),
  })
  const bare = times("fetch")
  return [
    speed("Info.userState on NodeTransport", { side: times("onNode"), peer: bare, count }, 2),
    speed("Info.userState on FetchHttpClient", { side: times("onFetch"), peer: bare, count }),
    speed("undici's request, not decoded", { side: times("undici"), peer: bare, count }),
  ]
})
