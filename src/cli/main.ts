#!/usr/bin/env node
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { effectDango } from "./effectDango.js"
import { runMain } from "./run.js"

const transport = Effect.promise(() => import("../node/NodeTransport.js"))

await runMain(
  "effect-dango",
  effectDango(process.argv.slice(2), Layer.unwrapEffect(Effect.map(transport, ({ layer }) => layer))),
)
