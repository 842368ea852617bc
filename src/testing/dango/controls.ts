import * as Effect from "effect/Effect"
import { Count } from "../../schema/Scalar.js"
import { networkControls } from "../net/controls.js"
import { MillisArg } from "../net/faults.js"
import { check } from "../net/inputs.js"
import type { Controls } from "./api.js"
import type { Backend } from "./backend.js"
import { chainControls } from "./chainControls.js"
import { ledgerReader } from "./ledger.js"
import { routes } from "./routes.js"

/** Every control of one sandbox. */
export const makeControls = (backend: Backend): Controls => {
  const { node, network, sockets } = backend
  return {
    ...chainControls(node.chain),
    ...networkControls(routes, network, sockets),
    clearFaults: Effect.sync(() => {
      network.faults.clear()
      backend.setNodeFaults({})
    }),
    ledger: Effect.sync(ledgerReader(backend)),

    setIndexerLag: Effect.fnUntraced(function* (lag) {
      const millis = yield* check(MillisArg, "lag", lag)
      for (const each of backend.nodes) each.setIndexerLag(millis)
    }),
    restart: Effect.sync(() => backend.restart()),

    loseFrames: Effect.fnUntraced(function* (count) {
      const frames = yield* check(Count, "count", count)
      for (const each of backend.nodes) each.overruns.publish(frames)
    }),
  }
}
