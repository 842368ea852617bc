import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import { DurationArg } from "../schema/codec/arguments.js"

const ScheduleArg = Schema.optional(Schema.declare(Schedule.isSchedule, { description: "a Schedule" }))

/** The parts of a retry policy that a caller replaces. */
export const PolicyArg = Schema.Struct({
  reads: ScheduleArg,
  broadcasts: ScheduleArg,
  pauses: ScheduleArg,
  reconnects: ScheduleArg,
  outages: ScheduleArg,
  inclusion: ScheduleArg,
  exits: ScheduleArg,
  lookups: ScheduleArg,
  deadline: Schema.optional(DurationArg),
})
