#!/usr/bin/env node
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { effectDango } from "./effectDango.js"
import { runMain } from "./run.js"

// It is loaded on demand, so that help and wrong usage do not wait for it.
const platform = Layer.unwrapEffect(Effect.promise(async () => (await import("./platform.js")).platform))

await runMain("effect-dango", effectDango(process.argv.slice(2), platform))
