import type * as Http from "../net/http.js"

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
