import { HttpClientResponse, HttpClient as Platform } from "@effect/platform"
import { Effect, Layer, Stream } from "effect"
import * as HttpClient from "../../../src/services/HttpClient.js"
import * as Indexer from "../../../src/services/Indexer.js"
import * as RateLimiter from "../../../src/transport/RateLimiter.js"

/** Our client over a server that answers with `reply(request)`: JSON, or a whole `Response`. */
export const scripted = (reply) => {
  const sent = []
  const platform = Platform.make((request, url) =>
    Effect.sync(() => {
      const body = request.body._tag === "Uint8Array" ? JSON.parse(new TextDecoder().decode(request.body.body)) : {}
      sent.push({ url, ...body })
      const answer = reply(sent.at(-1), sent.length)
      return HttpClientResponse.fromWeb(request, answer instanceof Response ? answer : Response.json(answer))
    }),
  )
  const layer = HttpClient.layer({ url: "http://node.test" }).pipe(
    Layer.provide([Layer.succeed(Platform.HttpClient, platform), RateLimiter.layerUnlimited]),
  )
  return { sent, layer }
}

/** An indexer whose GraphQL fields are answered by `fields[name](variables)`. */
export const indexerOver = (fields) =>
  Effect.suspend(() => {
    const { sent, layer } = scripted(({ query, variables }, count) => {
      const name = /\{ (\w+)/.exec(query)[1]
      return { data: { [name]: fields[name](variables, count) } }
    })
    return Effect.map(Effect.provide(Indexer.make, layer), (indexer) => ({ indexer, sent }))
  })

export const collect = (stream) => Effect.map(Stream.runCollect(stream), (rows) => [...rows])

export const connection = (nodes, hasNextPage = false, cursorOf = (_) => "end") => ({
  nodes,
  edges: nodes.map((node) => ({ node, cursor: cursorOf(node) })),
  pageInfo: { hasNextPage, endCursor: nodes.length === 0 ? null : cursorOf(nodes.at(-1)) },
})

/** Pages as the node does: by a key of two numbers, with a silent cap, and no rows for `after` without `first`. */
export const keyset =
  (rows, keyOf, cap = 100) =>
  ({ first, after, sortBy }) => {
    const sign = sortBy === "BLOCK_HEIGHT_ASC" ? 1 : -1
    const compare = (a, b) => sign * (a[0] - b[0] || a[1] - b[1])
    const rest = [...rows]
      .sort((a, b) => compare(keyOf(a), keyOf(b)))
      .filter((row) => after === undefined || compare(keyOf(row), JSON.parse(after)) > 0)
    const size = Math.min(first ?? (after === undefined ? cap : 0), cap)
    return connection(rest.slice(0, size), rest.length > size, (row) => JSON.stringify(keyOf(row)))
  }
