/** `Retry-After`, as RFC 9110 has it in sections 10.2.3 and 5.6.7. */
import * as Duration from "effect/Duration"

const months = "janfebmaraprmayjunjulaugsepoctnovdec"

// The usual form and RFC 850's, then asctime's. All are UTC, though `Date.parse` takes the last for local time.
const datePatterns = [
  /^\w+, (?<day>\d\d?)[ -](?<month>\w{3})[ -](?<year>\d\d|\d{4}) (?<time>\d\d:\d\d:\d\d) (gmt|utc|\+0000)$/,
  /^\w+ (?<month>\w{3}) +(?<day>\d\d?) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/,
]

const readDate = (text: string, now: number): number => {
  const parts = datePatterns.map((pattern) => pattern.exec(text.toLowerCase())?.groups).find(Boolean)
  // Some gateways write ISO 8601.
  if (parts === undefined) return /^\d{4}-\d\d-\d\dT.*(Z|[+-]\d\d:\d\d)$/.test(text) ? Date.parse(text) : Number.NaN
  const { year = "", month = "", day, time = "" } = parts
  const monthIndex = months.indexOf(month) / 3
  if (!Number.isInteger(monthIndex)) return Number.NaN
  // Two digits are the latest such year that is at most 50 years ahead.
  const latest = new Date(now).getUTCFullYear() + 50
  const fullYear = year.length === 2 ? latest - ((latest - Number(year)) % 100) : Number(year)
  return Date.UTC(fullYear, monthIndex, Number(day), ...time.split(":").map(Number))
}

/** A date is measured from the reply's own `Date`. The host's clock, `now`, stands in only where there is none. */
export const readRetryAfter = (
  { "retry-after": header = "", date = "" }: Readonly<Record<string, string | undefined>>,
  now: number,
): Duration.Duration | undefined => {
  // A header that came twice is joined with a comma.
  const [, seconds] = /^(\d+(\.\d+)?)(,|$)/.exec(header.trim()) ?? []
  const millis =
    seconds === undefined ? readDate(header.trim(), now) - (readDate(date, now) || now) : Number(seconds) * 1000
  return Number.isNaN(millis) ? undefined : Duration.millis(Math.ceil(Math.max(0, millis)))
}
