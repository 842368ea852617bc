/** The client of the environment's key, on a network that loses a request or a reply when it is told to. */
import { HttpClient, HttpClientError } from "@effect/platform"
import { Effect, Layer } from "effect"
import { Hyperliquid } from "effect-dango/hyperliquid"

type Loss = "request" | "reply"

let nextLoss: Loss | undefined

/** Runs a call whose first action is never sent, or runs and has its reply thrown away. */
export const losing = <A, E, R>(loss: Loss, call: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
  const set = (value: Loss | undefined): Effect.Effect<void> =>
    Effect.sync(() => {
      nextLoss = value
    })
  return Effect.ensuring(Effect.zipRight(set(loss), call), set(undefined))
}

const lossy = (http: HttpClient.HttpClient): HttpClient.HttpClient =>
  HttpClient.transform(http, (send, request) =>
    Effect.suspend(() => {
      if (nextLoss === undefined || !request.url.endsWith("/exchange")) return send
      const first = nextLoss === "reply" ? send : Effect.void
      nextLoss = undefined
      return Effect.zipRight(first, new HttpClientError.RequestError({ request, reason: "Transport" }))
    }),
  )

export const client = Layer.provide(
  Hyperliquid.layerConfig(),
  Layer.effect(HttpClient.HttpClient, Effect.map(HttpClient.HttpClient, lossy)),
)
