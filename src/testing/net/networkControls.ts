/** What a test can do to a sandbox's network, on any venue. */

import type { DurationInput } from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { checkInput } from "../../schema/codec/input.js"
import { Count } from "../../schema/dango/Scalar.js"
import { FaultArg, MillisArg, randomFaultsArg } from "./faults.js"
import type { Job, Network } from "./network.js"
import type { Sockets } from "./sockets.js"

/** What goes wrong with one request. */
export type Fault =
  /** The connection breaks before the request runs. */
  | { readonly type: "loseRequest" }
  /** The request runs, and then the connection breaks. */
  | { readonly type: "loseReply" }
  /** The request runs, and the connection breaks halfway through the reply's body. */
  | { readonly type: "cutBody" }
  /** The request runs, and the node restarts before it answers. */
  | { readonly type: "restart" }
  /** The request runs late, even if its caller has given up; or it runs at once and is answered late. */
  | { readonly type: "delayRequest" | "delayReply"; readonly duration: DurationInput }
  /** A 429 in the venue's own form. Dango's has `Retry-After` if that is given. */
  | { readonly type: "rateLimit"; readonly retryAfter?: DurationInput | undefined }
  /** A 502, or the given 5xx. The request does not run unless `afterRunning` is set. */
  | { readonly type: "serverError"; readonly status?: number | undefined; readonly afterRunning?: boolean | undefined }

/** Faults drawn at random. The same seed and the same requests give the same faults. */
export interface RandomFaults<Route> {
  readonly seed: number
  /** The share of requests that go wrong, from 0 to 1. */
  readonly rate: number
  /** What to draw from. By default, every kind but `restart`. */
  readonly kinds?: ReadonlyArray<Fault> | undefined
  /** Which requests can go wrong. By default, all. */
  readonly routes?: ReadonlyArray<Route> | undefined
  /** The share of requests that also end in a restart. By default, none. */
  readonly restartRate?: number | undefined
}

/** The sockets and subscriptions that are open, and the handshakes so far. */
export interface SocketCounts {
  readonly open: number
  readonly subscriptions: number
  readonly accepted: number
  readonly refused: number
}

/** What has come over the network so far. */
export interface Traffic<Route extends string> {
  /** Requests that arrived, faulted or not. */
  readonly requests: Readonly<Record<Route, number>>
  /** The same by method and path pattern, such as `POST /graphql`. */
  readonly requestsByPath: Readonly<Record<string, number>>
  /** Faults that were injected, by type. */
  readonly faults: Readonly<Partial<Record<Fault["type"], number>>>
  /** Requests that the `rateLimit` option refused. */
  readonly rateLimited: number
}

/** What a test can do to the requests and sockets of any venue. */
export interface NetworkControls<Route> {
  /** Faults the next request on `route`, or on any route; or the next `times` of them. */
  readonly failNext: (
    fault: Fault,
    options?: { readonly route?: Route | undefined; readonly times?: number | undefined },
  ) => Effect.Effect<void, InvalidInput>
  /** Replaces the random faults. */
  readonly setFaults: (faults: RandomFaults<Route>) => Effect.Effect<void, InvalidInput>
  /** Ends random and scripted faults. */
  readonly clearFaults: Effect.Effect<void>
  /** Sets how long a round trip takes, beside any fault. Each request, reply and frame is half of it on its way. */
  readonly setLatency: (roundTrip: DurationInput) => Effect.Effect<void, InvalidInput>

  /** Breaks every socket, with no close frame. */
  readonly dropSockets: Effect.Effect<void>
  /** Keeps the open sockets open, but lets nothing through either way. New sockets work. */
  readonly stallSockets: Effect.Effect<void>
  /** Delivers what the stalled sockets held back. */
  readonly resumeSockets: Effect.Effect<void>
  /** Refuses the next `count` handshakes, or all of them until `acceptSockets`. */
  readonly refuseSockets: (count?: number) => Effect.Effect<void, InvalidInput>
  readonly acceptSockets: Effect.Effect<void>
  readonly sockets: Effect.Effect<SocketCounts>
}

/** Checks a control's argument. */
export const check = <A, I>(schema: Schema.Schema<A, I>, name: string, input: I): Either.Either<A, InvalidInput> =>
  checkInput(schema, name)(input)

/** The controls over faults and sockets, for a venue with these kinds of request. */
export const networkControls = <J extends Job>(
  routes: ReadonlyArray<J["route"]>,
  network: Network<J>,
  sockets: Sockets,
): NetworkControls<J["route"]> => {
  const ScriptArg = Schema.Struct({
    route: Schema.optional(Schema.Literal<ReadonlyArray<string>>(...routes)),
    times: Schema.optional(Count),
  })
  const RandomFaultsArg = randomFaultsArg<string>(routes)
  return {
    failNext: Effect.fnUntraced(function* (input, options = {}) {
      const fault = yield* check(FaultArg, "fault", input)
      const { route, times = 1 } = yield* check(ScriptArg, "options", options)
      network.faults.add(fault, route, times)
    }),
    setFaults: Effect.fnUntraced(function* (input) {
      network.faults.setRandom(yield* check(RandomFaultsArg, "faults", input))
    }),
    clearFaults: Effect.sync(() => network.faults.clear()),
    setLatency: Effect.fnUntraced(function* (roundTrip) {
      network.latency = yield* check(Schema.compose(MillisArg, Schema.Finite), "roundTrip", roundTrip)
      sockets.carry = network.carry
    }),

    dropSockets: Effect.sync(() => sockets.dropAll()),
    stallSockets: Effect.sync(() => {
      for (const connection of sockets.open) connection.stall()
    }),
    resumeSockets: Effect.sync(() => {
      for (const connection of sockets.open) connection.resume()
    }),
    refuseSockets: Effect.fnUntraced(function* (count) {
      sockets.toRefuse = count === undefined ? Number.POSITIVE_INFINITY : yield* check(Count, "count", count)
    }),
    acceptSockets: Effect.sync(() => {
      sockets.toRefuse = 0
    }),
    sockets: Effect.sync(() => ({
      open: sockets.open.size,
      subscriptions: sockets.subscriptions,
      ...sockets.handshakes,
    })),
  }
}

/** The network's counts. `none` has a zero for each kind of request. */
export const trafficOf = <J extends Job>(
  network: Network<J>,
  none: Record<J["route"], number>,
): Traffic<J["route"]> => ({
  requests: { ...none, ...Object.fromEntries(network.requests) },
  requestsByPath: Object.fromEntries(network.requestsByPath),
  faults: Object.fromEntries(network.faultsByType),
  rateLimited: network.rateLimited,
})
