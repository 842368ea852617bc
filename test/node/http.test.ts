import { Readable } from "node:stream"
import { Cookies, HttpBody, HttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Exit, Fiber, Layer, Scope, Stream, TestClock } from "effect"
import { HttpClient as DangoClient } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { Agent } from "undici"
import { closed, echo, flood, next, serve } from "./loopback.js"

const clientOf = (options = {}) =>
  Effect.map(Layer.build(NodeTransport.layerWith(options)), Context.get(HttpClient.HttpClient))
const text = (request) => Effect.flatMap(request, (response) => response.text)
const json = (request) => Effect.flatMap(request, (response) => response.json)
const bytes = (value) => new TextEncoder().encode(value)

describe("requests", () => {
  it.scoped("sends the method, path, query and headers", () =>
    Effect.gen(function* () {
      const [http, { url }] = yield* Effect.all([clientOf(), serve(echo)])
      const options = { urlParams: { q: "a b&é" }, hash: "top", headers: { "X-Trace": "1" } }
      const sent = yield* json(http.del(`${url}/a/b?first=1`, options))
      expect(sent).toMatchObject({ method: "DELETE", url: "/a/b?first=1&q=a+b%26%C3%A9", headers: { "x-trace": "1" } })
    }),
  )

  it.scoped.each([
    ["nothing", () => HttpBody.empty, "", undefined],
    ["text", () => HttpBody.text("héllo"), "héllo", "text/plain"],
    ["JSON", () => HttpBody.unsafeJson({ a: 1 }), '{"a":1}', "application/json"],
    ["a Stream", () => HttpBody.stream(Stream.make(bytes("a"), bytes(""), bytes("b")), "x/y"), "ab", "x/y"],
    ["a Stream of a stated length", () => HttpBody.stream(Stream.make(bytes("ab")), "x/y", 2), "ab", "x/y"],
    ["raw text", () => HttpBody.raw("raw"), "raw", undefined],
    ["a raw view", () => HttpBody.raw(new DataView(bytes("abcd").buffer, 1, 2)), "bc", undefined],
    ["a raw ArrayBuffer", () => HttpBody.raw(bytes("ab").buffer), "ab", undefined],
    ["a raw Blob", () => HttpBody.raw(new Blob(["blob"], { type: "x/y" })), "blob", "x/y"],
    ["a raw Node stream", () => HttpBody.raw(Readable.from([bytes("a"), bytes("b")])), "ab", undefined],
    ["a raw web stream", () => HttpBody.raw(new Blob(["web"]).stream()), "web", undefined],
    ["raw parameters", () => HttpBody.raw(new URLSearchParams({ a: "1" }), { contentType: "x/y" }), "a=1", "x/y"],
  ])("sends %s as a body", ([, body, expected, type]) =>
    Effect.gen(function* () {
      const [http, { url }] = yield* Effect.all([clientOf(), serve(echo)])
      const sent = yield* json(http.post(url, { body: body() }))
      expect([sent.body, sent.headers["content-type"]]).toEqual([expected, type])
    }),
  )

  it.scoped("sends and reads a multipart form", () =>
    Effect.gen(function* () {
      const http = yield* clientOf()
      const { url } = yield* serve((request, response) =>
        request.pipe(response.writeHead(200, { "content-type": request.headers["content-type"] })),
      )
      const form = new FormData()
      form.set("name", "é")
      form.set("file", new Blob(["contents"]), "a.txt")
      const back = yield* (yield* http.post(url, { body: HttpBody.formData(form) })).formData
      expect([back.get("name"), yield* Effect.promise(() => back.get("file").text())]).toEqual(["é", "contents"])
    }),
  )

  it.scoped("fails for a body that fails, and for one that is no body", () =>
    Effect.gen(function* () {
      const [http, { url }] = yield* Effect.all([clientOf(), serve(echo)])
      const broken = HttpBody.stream(Stream.concat(Stream.make(bytes("a")), Stream.fail(new Error("disk"))))
      const error = yield* Effect.flip(http.post(url, { body: broken }))
      expect([error._tag, error.cause.message]).toEqual(["RequestError", "disk"])
      expect(yield* Effect.flip(http.post(url, { body: HttpBody.raw({ a: 1 }) }))).toMatchObject({ reason: "Encode" })
    }),
  )

  it.scoped("refuses a bad header or URL without sending anything", () =>
    Effect.gen(function* () {
      const [http, { url, requests }] = yield* Effect.all([clientOf(), serve(echo)])
      expect(yield* Effect.flip(http.get(url, { headers: { a: "1\n2" } }))).toMatchObject({ reason: "Transport" })
      for (const bad of ["not a URL", url.replace("http", "ftp"), url.replace("//", "//user:word@")]) {
        expect(yield* Effect.flip(http.get(bad))).toMatchObject({ reason: "InvalidUrl" })
      }
      expect(requests).toEqual([])
    }),
  )
})

describe("replies", () => {
  it.scoped("gives the final status, headers and cookies, and follows no redirect", () =>
    Effect.gen(function* () {
      const http = yield* clientOf()
      const { url, requests } = yield* serve((_, response) => {
        response.writeEarlyHints({ link: "</a.css>; rel=preload" })
        response.writeHead(307, { Location: "/other", "Set-Cookie": ["a=1", "b=2"], Vary: ["x", "y"] }).end("k=v")
      })
      const response = yield* http.post(url)
      expect(response).toMatchObject({ status: 307, headers: { location: "/other", vary: "x, y" } })
      expect(Cookies.toRecord(response.cookies)).toEqual({ a: "1", b: "2" })
      expect(JSON.parse(JSON.stringify(response)).status).toBe(307)
      expect(yield* response.urlParamsBody).toEqual([["k", "v"]])
      expect(yield* response.arrayBuffer).toEqual(bytes("k=v").buffer)
      expect(yield* Effect.flip(response.json)).toMatchObject({ _tag: "ResponseError", reason: "Decode" })
      expect(requests).toEqual(["/"])
    }),
  )

  it.scoped("reads an empty body", () =>
    Effect.gen(function* () {
      const [http, { url }] = yield* Effect.all([clientOf(), serve((_, response) => response.writeHead(204).end())])
      expect(yield* json(http.get(url))).toBe(null)
      expect(yield* Stream.runCount((yield* http.head(url)).stream)).toBe(0)
    }),
  )

  it.scoped("refuses to read a short body whole once it has been streamed", () =>
    Effect.gen(function* () {
      const [http, { url }] = yield* Effect.all([clientOf(), serve((_, response) => response.end("short"))])
      const response = yield* http.get(url)
      expect(yield* Stream.mkString(Stream.decodeText(response.stream))).toBe("short")
      expect((yield* Effect.flip(response.text)).cause.message).toMatch(/streamed already/)
    }),
  )

  it.scoped.each([1, 5_000, 400_000])("gives a body of %i parts whole to each of its readers", (length) =>
    Effect.gen(function* () {
      const long = Array.from({ length }, (_, at) => `€${at}`).join()
      const [http, { url }] = yield* Effect.all([clientOf(), serve((_, response) => response.end(long))])
      const response = yield* http.get(url)
      const readers = [response.text, response.text, Stream.mkString(Stream.decodeText(response.stream))]
      expect((yield* Effect.all(readers, { concurrency: 3 })).map((read) => read === long)).toEqual([true, true, true])
    }),
  )

  it.scoped("streams each chunk as it comes, once", () =>
    Effect.gen(function* () {
      const open = []
      const http = yield* clientOf()
      const { url } = yield* serve((_, response) => {
        open.push(response)
        response.write("first")
      })
      const response = yield* http.get(url)
      const parts = yield* Stream.decodeText(response.stream).pipe(
        Stream.tap((part) => Effect.sync(() => part === "first" && open[0].end("second"))),
        Stream.runCollect,
      )
      expect([...parts]).toEqual(["first", "second"])
      expect((yield* Effect.flip(response.text)).cause.message).toMatch(/streamed already/)
    }),
  )

  it.scoped.each([
    ["a stated length", { "content-length": 100 }],
    ["chunks", {}],
  ])("fails for a cut body of %s", ([, headers]) =>
    Effect.gen(function* () {
      const http = yield* clientOf()
      const { url } = yield* serve((_, response) =>
        response.writeHead(200, headers).write("ha", () => response.destroy()),
      )
      const response = yield* http.get(url)
      expect((yield* Effect.flip(response.text))._tag).toBe("ResponseError")
      expect((yield* Effect.flip(response.text))._tag).toBe("ResponseError")
      expect((yield* Effect.flip(Stream.runDrain((yield* http.get(url)).stream)))._tag).toBe("ResponseError")
    }),
  )

  it.scoped("holds an endless body back, and cuts it when its reader stops", () =>
    Effect.gen(function* () {
      const [http, { url, sockets }] = yield* Effect.all([clientOf(), serve((_, response) => flood(response))])
      const response = yield* http.get(url)
      // Each turn of the event loop would read more, if the client went on reading.
      yield* Effect.repeatN(
        Effect.promise(() => new Promise(setImmediate)),
        500,
      )
      const [first] = yield* Stream.runCollect(Stream.take(Stream.chunks(response.stream), 1))
      expect(Buffer.concat([...first]).length).toBeLessThan(2 ** 19)
      yield* closed(sockets[0])
    }),
  )

  it.scoped("lets the client's reply limit end an endless body", () =>
    Effect.gen(function* () {
      const { url, sockets } = yield* serve((_, response) => flood(response))
      const context = yield* Layer.build(
        Layer.provide(DangoClient.layer({ url, maxReplyBytes: 2 ** 20 }), NodeTransport.layer),
      )
      const error = yield* Effect.flip(Context.get(context, DangoClient.HttpClient).graphql("{ a }"))
      expect(error).toMatchObject({ _tag: "ServerError", reason: "Limit" })
      yield* closed(sockets[0])
    }),
  )
})

describe("connections", () => {
  it.scoped("keeps one alive, whether short bodies are read or not", () =>
    Effect.gen(function* () {
      const [http, { url, sockets, requests }] = yield* Effect.all([clientOf({ connections: 1 }), serve(echo)])
      yield* Effect.repeatN(Effect.zipRight(http.post(url), text(http.get(url))), 9)
      expect([requests.length, sockets.length]).toEqual([20, 1])
    }),
  )

  it.scoped("opens no more than it has requests at once", () =>
    Effect.gen(function* () {
      const [http, { url, sockets }] = yield* Effect.all([clientOf(), serve(echo)])
      yield* Effect.repeatN(text(http.post(url)), 49)
      // The one that has just answered rests for a turn of the event loop.
      expect(sockets.length).toBeLessThanOrEqual(2)
    }),
  )

  it.scoped("takes one back from a long body that nobody reads, but not from a slow reader", () =>
    Effect.gen(function* () {
      const [http, { url, sockets }] = yield* Effect.all([clientOf(), serve((_, response) => flood(response))])
      const [unread, slow] = yield* Effect.all([http.get(url), http.get(url)])
      const pull = yield* Stream.toPull(slow.stream)
      yield* pull
      yield* TestClock.adjust("30 seconds")
      yield* closed(sockets[0])
      expect((yield* Effect.flip(unread.text)).cause.message).toBe("The body was not read for 30s")
      yield* Effect.repeatN(pull, 20)
      expect(sockets[1].closed).toBe(false)
    }),
  )

  it.scoped("lets go of a body at the end of `withScope`", () =>
    Effect.gen(function* () {
      const [http, { url, sockets }] = yield* Effect.all([clientOf(), serve((_, response) => flood(response))])
      expect((yield* Effect.scoped(HttpClient.withScope(http).get(url))).status).toBe(200)
      yield* closed(sockets[0])
    }),
  )

  it.scoped.each([
    ["the head", () => undefined],
    ["the body", (_, response) => response.write("a")],
  ])("aborts a request that is interrupted while it waits for %s", ([, handle]) =>
    Effect.gen(function* () {
      const [http, { url, server, sockets }] = yield* Effect.all([clientOf(), serve(handle)])
      const gotHead = yield* Deferred.make()
      const request = Effect.tap(http.get(url), () => Deferred.succeed(gotHead, true))
      const fiber = yield* Effect.fork(text(request))
      yield* handle.length === 0 ? next(server, "request") : Deferred.await(gotHead)
      expect(Exit.isInterrupted(yield* Fiber.interrupt(fiber))).toBe(true)
      yield* closed(sockets[0])
    }),
  )

  it.scoped("stops an upload when its request is interrupted", () =>
    Effect.gen(function* () {
      const [http, { url, server }] = yield* Effect.all([clientOf(), serve(() => undefined)])
      const stopped = yield* Deferred.make()
      const upload = Stream.make(bytes("a")).pipe(
        Stream.concat(Stream.never),
        Stream.ensuring(Deferred.succeed(stopped, true)),
      )
      const fiber = yield* Effect.fork(http.post(url, { body: HttpBody.stream(upload) }))
      yield* next(server, "request")
      yield* Fiber.interrupt(fiber)
      expect(yield* Deferred.await(stopped)).toBe(true)
    }),
  )

  it.scoped("does not pipeline, and never sends what was interrupted in the queue", () =>
    Effect.gen(function* () {
      const http = yield* clientOf({ connections: 1 })
      const { url, server, requests } = yield* serve((request, response) => request.url !== "/held" && response.end())
      const held = yield* Effect.fork(text(http.get(`${url}/held`)))
      const [, response] = yield* next(server, "request")
      const [dropped, last] = yield* Effect.forEach(["dropped", "last"], (path) =>
        Effect.fork(http.get(`${url}/${path}`)),
      )
      yield* Effect.repeatN(
        Effect.promise(() => new Promise(setImmediate)),
        20,
      )
      expect(requests).toEqual(["/held"])
      yield* Fiber.interrupt(dropped)
      response.end()
      yield* Fiber.joinAll([held, last])
      expect(requests).toEqual(["/held", "/last"])
    }),
  )

  it.scoped("opens a new one after the server has closed an idle one", () =>
    Effect.gen(function* () {
      const [http, { url, sockets, requests }] = yield* Effect.all([clientOf({ connections: 1 }), serve(echo)])
      yield* text(http.post(`${url}/1`))
      yield* closed(sockets[0].end())
      yield* text(http.post(`${url}/2`))
      expect([requests, sockets.length]).toEqual([["/1", "/2"], 2])
    }),
  )

  it.scoped.each(["destroy", "resetAndDestroy", "end"])("does not send a POST again after %s on a stale one", (cut) =>
    Effect.gen(function* () {
      const http = yield* clientOf({ connections: 1 })
      const { url, requests } = yield* serve((request, response) =>
        request.url === "/order" ? request.socket[cut]() : response.end(),
      )
      yield* text(http.post(`${url}/warm`))
      const error = yield* Effect.flip(http.post(`${url}/order`, { body: HttpBody.text("buy") }))
      expect(error).toMatchObject({ _tag: "RequestError", reason: "Transport" })
      yield* text(http.post(`${url}/after`))
      expect(requests).toEqual(["/warm", "/order", "/after"])
    }),
  )

  it.scoped("closes them all with the scope, and fails what is in flight or comes later", () =>
    Effect.gen(function* () {
      const { url, server, sockets } = yield* serve((request, response) => request.url === "/" && response.end())
      const scope = yield* Scope.make()
      const http = yield* Scope.extend(clientOf(), scope)
      const waiting = yield* Effect.fork(Effect.flip(http.get(`${url}/never`)))
      yield* next(server, "request")
      yield* text(http.get(url))
      yield* Scope.close(scope, Exit.void)
      yield* Effect.forEach(sockets, closed)
      for (const error of [yield* Fiber.join(waiting), yield* Effect.flip(http.get(url))]) {
        expect(error.cause.message).toBe("The transport's scope was closed")
      }
    }),
  )
})

describe("options", () => {
  it.scoped("uses the caller's dispatcher, and leaves it open", () =>
    Effect.gen(function* () {
      const { url } = yield* serve(echo)
      const own = yield* Effect.acquireRelease(
        Effect.sync(() => new Agent()),
        (agent) => Effect.promise(() => agent.destroy()),
      )
      const dispatcher = own.compose(
        (dispatch) => (request, handler) => dispatch({ ...request, path: "/via" }, handler),
      )
      const sent = yield* Effect.scoped(Effect.flatMap(clientOf({ dispatcher }), (http) => json(http.get(url))))
      expect([sent.url, own.destroyed, own.closed]).toEqual(["/via", false, false])
    }),
  )

  it.scoped.each([
    [{ connections: 0 }, "connections"],
    [{ conections: 4 }, "conections"],
    [{ keepAlive: Number.POSITIVE_INFINITY }, "keepAlive"],
    [{ maxFrameBytes: 2 ** 31 }, "maxFrameBytes"],
    [{ dispatcher: "proxy" }, "dispatcher"],
    [{ dispatcher: { dispatch: () => true }, connections: 4 }, "dispatcher"],
    [{ socketAgent: {} }, "socketAgent"],
  ])("refuses %j", ([options, field]) =>
    Effect.gen(function* () {
      expect(yield* Effect.flip(clientOf(options))).toMatchObject({ _tag: "InvalidInput", field })
    }),
  )
})
