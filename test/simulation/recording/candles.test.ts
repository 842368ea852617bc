import { expect, it } from "@effect/vitest"
import { DateTime, Effect, Stream } from "effect"
import { Decimal } from "effect-dango"
import { Recording } from "effect-dango/testing"
import { fileWith } from "./files.js"

const start = Date.UTC(2024, 0, 13, 23, 58)
// The third minute is missing, and a float would change the last volume.
const rows = [
  [start, "7160.69", "7170.5", "7159.64", "7159.64", "5.5"],
  [start + 60_000, "7161.51", "7161.51", "7155.09", "7161.2", "0"],
  [start + 180_000, "7158", "7158.82", "7158", "7158.82", "12345678901.123456789"],
]
const iso = (millis) => new Date(millis).toISOString()
const header = "time,open,high,low,close,volume"
const table = (time = iso, { head = header, by = ",", figure = (text) => text, end = "\n", order = rows } = {}) =>
  [
    ...(head ? [head.replaceAll(",", by)] : []),
    ...order.map(([at, ...rest]) => [time(at), ...rest.map(figure)].join(by)),
  ].join(end) + end
const dayFirst = (at) => iso(at).replace(/^(\d+)-(\d+)-(\d+)T(\d+:\d+).*/, "$3.$2.$1 $4")
const hyperliquid = ([t, o, h, l, c, v]) => ({ t, T: t + 59_999, s: "BTC", i: "1m", o, c, h, l, v, n: 3 })

const read = (contents, options = {}) =>
  Effect.flatMap(fileWith(contents), (path) =>
    Stream.runCollect(Recording.fromFile(path, { symbol: "BTC", ...options })),
  ).pipe(Effect.map((events) => [...events]))

const forms = {
  plain: table(),
  "newest first, under a title, with empty rows": `Prices, 2024\n\n${table(iso, { order: rows.toReversed(), end: "\r\n,,,,,\r\n" })}`,
  "semicolons and decimal commas": `sep=;\n${table(dayFirst, { by: ";", figure: (text) => text.replace(".", ",").replace(/^7/, "7.") })}`,
  "thousands and a currency sign": table(iso, { figure: (text) => `"$${text.replace(/^7/, "7,")}"` }),
  "UTF-16 with tabs": Buffer.from(`\ufeff${table((at) => at / 1000, { by: "\t" })}`, "utf16le"),
  "UTF-16, big-endian": Buffer.from(`\ufeff価格\n${table()}`, "utf16le").swap16(),
  "a legacy code page": Buffer.from(
    `Börse\r${table(iso, { end: "\r", figure: (text) => text.replace(/^7/, "7\xa0") })}`,
    "latin1",
  ),
  "a date and a time column": table((at) => iso(at).slice(0, 16).replace("T", ","), {
    head: "<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>",
  }),
  "other columns, in another order": [
    "Volume USD,Close,Low,High,Open,Symbol,Unix,Date,Volume BTC",
    ...rows.map(([t, o, h, l, c, v]) => [9, c, l, h, o, "BTC/USD", t, "x", v]),
  ].join("\n"),
  "two files joined, with a row in both":
    table(iso, { order: rows.slice(0, 2) }) + table(iso, { order: rows.slice(1) }),
  "Binance's, in microseconds": rows
    .map(([t, ...rest]) => [t * 1000, ...rest, t * 1000 + 59_999_999, 1, 2, 3, 4, 0])
    .join("\n"),
  "ccxt's": `[\n${rows.map((row) => `  [${row.join(", ")}]`).join(",\n")}\n]`,
  "Hyperliquid's, whose last is still forming": JSON.stringify(
    [...rows, [start + 240_000, "1", "1", "1", "1", "1"]].map(hyperliquid),
  ),
}

it.scoped.each(Object.keys(forms))("reads candles: %s", (name) =>
  Effect.map(read(forms[name]), (events) => {
    const seen = events.map(({ data: { openTime, open, high, low, close, volume } }) => [
      openTime.epochMillis,
      ...[open, high, low, close, volume].map(Decimal.format),
    ])
    expect(seen).toEqual(rows)
    expect(events.map(({ time, interval, symbol }) => [time.epochMillis, interval, symbol])).toEqual(
      rows.map(([at]) => [at + 60_000, "1m", "BTC"]),
    )
  }),
)

const at = (...times) => [header, ...times.map((time) => `${time},2,3,1,2,1`)].join("\n")

it.scoped.each([
  [at("2024-01-01", "2024-02-01", "2024-03-01"), {}, "1M", "2024-04-01T00:00"],
  [
    at("2024-03-08T00:00-05:00", "2024-03-11T00:00-04:00", "2024-03-12T00:00-04:00", "2024-03-13T00:00-04:00"),
    {},
    "1d",
    "2024-03-14T04:00",
  ],
  [at("01/12/2024", "01/13/2024"), {}, "1d", "2024-01-14T00:00"],
  [at("01/02/2024", "02/02/2024"), { dateOrder: "day-first" }, "1d", "2024-02-03T00:00"],
  [at("2024-01-01 10:00"), { interval: "4h" }, "4h", "2024-01-01T14:00"],
])("works out the interval and the last close (%#)", ([contents, options, interval, close]) =>
  Effect.map(read(contents, options), (events) =>
    expect([events.at(-1).interval, DateTime.formatIso(events.at(-1).time).slice(0, 16)]).toEqual([interval, close]),
  ),
)

it.scoped.each([
  [at("01/02/2024", "02/02/2024"), 2, /day or the month first; pass dateOrder/],
  [
    "time;open;high;low;close\n2024-01-01;1,234;1,236;1,233;1,235\n2024-01-02;1,234;1,236;1,233;1,235",
    2,
    /pass decimalMark/,
  ],
  [at("2024-01-01", "2024-01-03", "2024-01-02"), 4, /out of order/],
  [at("2024-01-01 00:00", "2024-01-01 00:01", "2024-01-01 00:02", "2024-01-01 00:03:07"), 5, /does not fit 1m/],
  [at("2024-01-01 00:00", "2024-01-01 00:10"), undefined, /600 s apart/],
  [at("45292", "45293"), 2, /spreadsheet's day number/],
  [`${at("2024-01-01")}\n2024-01-01,2,4,1,2,1`, 3, /time of line 2, and other figures/],
  [`${at("2024-01-01")}\n2024-01-02,2,3,1`, 3, /expected 6 columns, got 4/],
  [`${at("2024-01-01")}\n2024-01-02,5,3,1,2,1`, 3, /not between the low and the high/],
  [`${at("2024-01-01")}\n"2024-01-02,2,3,1,2,1`, 3, /quote is never closed/],
  [table((time) => time, { head: "" }).replace("7160.69", "n/a"), 1, /the open "n\/a" is not a number/],
  ["date,open,high,close\n", 1, /no low column/],
  [forms["ccxt's"].slice(0, -20), 4, /cut short/],
  [header, undefined, /no candles/],
  ["", undefined, /empty/],
  [Buffer.from("504b03041400", "hex"), undefined, /zip archive or a workbook/],
  [undefined, undefined, /no such file/],
])("names the line and the cause (%#)", ([contents, line, reason]) =>
  Effect.map(Effect.flip(read(contents)), (error) =>
    expect(error).toMatchObject({ _tag: "RecordingError", line, reason: expect.stringMatching(reason) }),
  ),
)
