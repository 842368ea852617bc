/** The kinds of request, and the limits that the node and its proxy put on them. */
import type * as Http from "../net/network.js"
import { type Gateway, htmlReply, jsonReply, SlidingWindow } from "../net/network.js"
import type { Connection } from "../net/sockets.js"
import type { Time } from "../net/time.js"
import { refuse } from "./perps/refusals.js"

/** The kinds of request, whichever API carries them. */
export const routes = [
  "broadcast",
  "simulate",
  "query",
  "status",
  "transactions",
  "blocks",
  "history",
  "other",
] as const

/** A kind of request, whichever API carries it. `history` is the rest of the indexer and the archive. */
export type Route = (typeof routes)[number]

/** A request to the node, which answers at once. */
export interface Job extends Http.Job<Route> {
  readonly run: () => Http.Reply
}

const maxSubscriptionsPerSocket = 30
const maxSubscriptions = 15_000

/** The proxy in front of a node. With `limitsRate`, it counts HTTP requests in a sliding window. */
export const makeGateway = (time: Time, limitsRate: boolean): Gateway<Job> => {
  const requests = new SlidingWindow(time, 167, 10_000)
  return {
    admit: () => (limitsRate ? requests.admit() : 0),
    tooManyRequests: (retryAfterMillis) => {
      const reply = htmlReply(429, "Too Many Requests")
      if (retryAfterMillis === undefined) return reply
      return { ...reply, headers: { ...reply.headers, "retry-after": `${Math.ceil(retryAfterMillis / 1_000)}` } }
    },
    serverError: (status) =>
      status === 503
        ? jsonReply(503, { error: "Service is shutting down", status })
        : htmlReply(status, "Server Error"),
  }
}

/** Throws `ChainError` if one more subscription would pass a cap. */
export const requireRoom = (connection: Connection): void => {
  const { own, all } = connection.subscriptionCounts
  if (all >= maxSubscriptions) refuse("Global subscription limit reached")
  if (own >= maxSubscriptionsPerSocket) refuse("Per-connection subscription limit reached")
}
