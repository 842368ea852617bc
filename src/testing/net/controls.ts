import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Count } from "../../schema/Scalar.js"
import type { NetworkControls, Traffic } from "./api.js"
import { FaultArg, randomFaultsArg } from "./faults.js"
import type { Job } from "./http.js"
import { check } from "./inputs.js"
import type { Network } from "./network.js"
import type { Sockets } from "./sockets.js"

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
