import * as Duration from "effect/Duration"
import * as Schema from "effect/Schema"
import { PCGRandom } from "effect/Utils"
import { DelayArg } from "../../schema/codec/arguments.js"
import { unchecked } from "../../schema/codec/input.js"
import { Count } from "../../schema/dango/Scalar.js"

/** A span of time, zero or more, as milliseconds. */
export const MillisArg = Schema.transform(DelayArg, unchecked<number>(), {
  decode: (delay) => Duration.toMillis(delay),
  encode: (millis) => Duration.millis(millis),
})

/** What goes wrong with one request. */
export const FaultArg = Schema.Union(
  Schema.Struct({ type: Schema.Literal("loseRequest", "loseReply", "cutBody", "restart") }),
  Schema.Struct({ type: Schema.Literal("delayRequest", "delayReply"), duration: MillisArg }),
  Schema.Struct({ type: Schema.Literal("rateLimit"), retryAfter: Schema.optional(MillisArg) }),
  Schema.Struct({
    type: Schema.Literal("serverError"),
    status: Schema.optional(Schema.Int.pipe(Schema.between(500, 599))),
    afterRunning: Schema.optional(Schema.Boolean),
  }),
)

/** A fault that has been checked. Its times are in milliseconds. */
export type CheckedFault = typeof FaultArg.Type

/** A share, from 0 to 1. */
export const Rate = Schema.Number.pipe(Schema.between(0, 1))

/** Faults drawn at random, on a venue with these kinds of request. */
export const randomFaultsArg = <Route extends string>(routes: ReadonlyArray<Route>) =>
  Schema.Struct({
    seed: Count,
    rate: Rate,
    kinds: Schema.optional(Schema.Array(FaultArg).pipe(Schema.minItems(1))),
    routes: Schema.optional(Schema.Array(Schema.Literal(...routes))),
    restartRate: Schema.optional(Rate),
  })

type RandomFaults = ReturnType<typeof randomFaultsArg<string>>["Type"]

const defaultKinds: ReadonlyArray<CheckedFault> = [
  { type: "loseRequest" },
  { type: "loseReply" },
  { type: "cutBody" },
  { type: "delayRequest", duration: 200 },
  { type: "delayReply", duration: 200 },
  { type: "rateLimit" },
  { type: "rateLimit", retryAfter: 1_000 },
  { type: "serverError", status: 503 },
  { type: "serverError", status: 502, afterRunning: true },
]

/** Decides which requests go wrong: scripted ones first, and then a seeded share of the rest. */
export class FaultPlan {
  private script: Array<{ readonly route: string | undefined; readonly fault: CheckedFault; left: number }> = []
  private random: { readonly settings: RandomFaults; readonly dice: PCGRandom } | undefined

  /** Faults the next `times` requests on a route, or on any. */
  add(fault: CheckedFault, route: string | undefined, times: number): void {
    if (times > 0) this.script.push({ route, fault, left: times })
  }

  setRandom(settings: RandomFaults): void {
    this.random = { settings, dice: new PCGRandom(settings.seed) }
  }

  clear(): void {
    this.script = []
    this.random = undefined
  }

  next(route: string): CheckedFault | undefined {
    const scripted = this.script.find((entry) => (entry.route ?? route) === route)
    if (scripted === undefined) return this.draw(route)
    if (--scripted.left === 0) this.script = this.script.filter((entry) => entry !== scripted)
    return scripted.fault
  }

  private draw(route: string): CheckedFault | undefined {
    if (this.random === undefined) return undefined
    const { settings, dice } = this.random
    const { rate, restartRate = 0, kinds = defaultKinds } = settings
    if (settings.routes?.includes(route) === false) return undefined
    if (dice.number() < restartRate) return { type: "restart" }
    return dice.number() < rate ? kinds[dice.integer(kinds.length)] : undefined
  }
}
