import { HttpClient, HttpClientResponse, Socket } from "@effect/platform"
import { Effect, Layer } from "effect"
import { Dango, RateLimiter } from "effect-dango"
import { settle, watchingTimers } from "./harness.js"

export const url = "https://node.test"

class ScriptedSocket extends EventTarget {
  readyState = 0
  sent = []
  /** The subscriptions that the client has not ended, by id. */
  running = new Map()

  constructor(node, url, protocol) {
    super()
    Object.assign(this, { node, url, protocol })
    if (node.mode === "hang") return
    queueMicrotask(() => {
      if (node.mode === "refuse") return this.finish(1006, "error")
      this.readyState = 1
      this.dispatchEvent(new Event("open"))
    })
  }

  send(text) {
    const frame = JSON.parse(text)
    this.sent.push(frame)
    const kind = frame.type ?? frame.method
    if (kind === "subscribe") this.running.set(frame.id, frame.payload ?? frame.subscription)
    if (kind === "complete" || kind === "unsubscribe") this.running.delete(frame.id)
    if (kind === "connection_init" && this.node.mode !== "mute") this.say({ type: "connection_ack" })
    if (kind === "ping" && this.node.answersPings) this.say({ type: "pong", channel: "pong" })
  }

  say(frame) {
    const data = typeof frame === "string" || frame instanceof ArrayBuffer ? frame : JSON.stringify(frame)
    queueMicrotask(() => this.readyState === 1 && this.dispatchEvent(new MessageEvent("message", { data })))
  }

  close(code) {
    this.finish(code)
  }

  finish(code, before, reason = "") {
    if (this.readyState === 3) return
    this.readyState = 3
    if (before) this.dispatchEvent(new Event(before))
    this.dispatchEvent(Object.assign(new Event("close"), { code, reason }))
  }
}

/** A node that says what a test tells it to. `mode` is `accept`, `refuse`, `hang` or `mute`. */
export const scriptedNode = () => {
  const step =
    (act) =>
    (...args) =>
      Effect.zipRight(
        Effect.sync(() => act(...args)),
        settle,
      )
  const node = {
    mode: "accept",
    answersPings: true,
    sockets: [],
    requests: [],
    timers: new Set(),
    /** Gives the JSON for an HTTP request's body, or nothing for a 404. */
    answer: () => undefined,
    open: () => node.sockets.filter((socket) => socket.readyState === 1),
    running: () => node.open().flatMap((socket) => [...socket.running.values()]),
    say: step((...frames) => {
      for (const frame of frames) node.open()[0].say(frame)
    }),
    /** Sends each result to every running subscription. */
    next: step((...results) => {
      for (const socket of node.open()) {
        for (const data of results)
          for (const id of socket.running.keys()) socket.say({ type: "next", id, payload: { data } })
      }
    }),
    drop: step((code = 1006, reason = "") => {
      for (const socket of node.open()) socket.finish(code, undefined, reason)
    }),
  }
  const http = HttpClient.make((request) =>
    Effect.sync(() => {
      const body = request.body.body && JSON.parse(new TextDecoder().decode(request.body.body))
      node.requests.push({ url: request.url, body })
      const answer = node.answer(body, request.url)
      const response = answer === undefined ? new Response("no", { status: 404 }) : Response.json(answer)
      return HttpClientResponse.fromWeb(request, response)
    }),
  )
  node.platform = Layer.mergeAll(
    Layer.succeed(Socket.WebSocketConstructor, (url, protocol) => {
      node.sockets.push(new ScriptedSocket(node, url, protocol))
      return node.sockets.at(-1)
    }),
    Layer.succeed(HttpClient.HttpClient, http),
    RateLimiter.layerUnlimited,
  )
  return node
}

/** A test of a whole client against a scripted node, which is its argument. */
export const onScripted = (test, options) => () => {
  const node = scriptedNode()
  return Effect.gen(() => test(node)).pipe(
    Effect.scoped,
    Effect.provide(Layer.provide(Dango.layerPublic({ url, ...options }), node.platform)),
    watchingTimers(node.timers),
  )
}
