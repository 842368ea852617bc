import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Count } from "../../schema/Scalar.js"
import { FaultArg, MillisArg, RandomFaultsArg, RouteArg } from "../net/faults.js"
import type { Controls } from "./api.js"
import type { Backend } from "./backend.js"
import { chainControls } from "./chainControls.js"
import { check } from "./inputs.js"
import { ledgerReader } from "./ledger.js"

const ScriptArg = Schema.Struct({ route: Schema.optional(RouteArg), times: Schema.optional(Count) })

/** Every control of one sandbox. */
export const makeControls = (backend: Backend): Controls => {
  const { node, network, sockets } = backend
  return {
    ...chainControls(node.chain),
    ledger: Effect.sync(ledgerReader(backend)),

    failNext: Effect.fnUntraced(function* (input, options = {}) {
      const fault = yield* check(FaultArg, "fault", input)
      const { route, times = 1 } = yield* check(ScriptArg, "options", options)
      network.faults.add(fault, route, times)
    }),
    setFaults: Effect.fnUntraced(function* (input) {
      network.faults.setRandom(yield* check(RandomFaultsArg, "faults", input))
    }),
    clearFaults: Effect.sync(() => network.faults.clear()),
    setIndexerLag: Effect.fnUntraced(function* (lag) {
      node.indexerLag = yield* check(MillisArg, "lag", lag)
      if (node.indexerLag === 0) node.indexUpTo(node.chain.tip.height)
    }),
    restart: Effect.sync(() => backend.restart()),

    dropSockets: Effect.sync(() => sockets.dropAll()),
    stallSockets: Effect.sync(() => {
      for (const connection of sockets.open) connection.stall()
    }),
    resumeSockets: Effect.sync(() => {
      for (const connection of sockets.open) connection.resume()
    }),
    loseFrames: Effect.fnUntraced(function* (count) {
      node.overruns.publish(yield* check(Count, "count", count))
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
