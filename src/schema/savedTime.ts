import * as DateTime from "effect/DateTime"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { refine } from "./input.js"

/** A time in what we save. Only our own spelling is read, since `Date` would guess at any other. */
export const SavedTime: Schema.Schema<DateTime.Utc, string> = refine(Schema.String, Schema.DateTimeUtcFromSelf, {
  expected: "a time such as 2026-01-02T03:04:05.000Z",
  decode: (text) => Option.getOrUndefined(Option.filter(DateTime.make(text), (at) => DateTime.formatIso(at) === text)),
  encode: DateTime.formatIso,
})
