import { gzipSync } from "node:zlib"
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

const forming = [start + 240_000, "1", "1", "1", "1", "1"]
const lines = (row) => rows.map((each) => row(each).join()).join("\n")
const krakenRow = ([t, o, h, l, c, v]) => [t / 1000, o, h, l, c, "7160.1", v, 12]
const newestFirst = (row, list = rows) => list.toReversed().map((each) => row(each.map(String)))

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
  "Hyperliquid's, whose last is still forming": JSON.stringify([...rows, forming].map(hyperliquid)),
  "Binance's, with its header": `open_time,open,high,low,close,volume,close_time,quote_volume,count,taker_buy_volume,taker_buy_quote_volume,ignore\n${lines((row) => [...row, row[0] + 59_999, 1, 2, 3, 4, 0])}`,
  "pandas', with an unnamed index": table((at) => iso(at).replace("T", " ").replace(".000Z", "+00:00"), {
    head: ",Open,High,Low,Close,Volume",
  }),
  "pandas', with a count as its index": `,${header}\n${lines((row) => [0, ...row])}`,
  "yfinance's three header rows": table(iso, {
    head: "Price,Open,High,Low,Close,Volume\nTicker,BTC,BTC,BTC,BTC,BTC\nDatetime,,,,,",
  }),
  "Yahoo's, with a row of null": `${table()}${iso(start + 240_000)},null,null,null,null,null`,
  "a 12-hour clock": table((at) => `"${new Date(at).toLocaleString("en-US", { timeZone: "UTC" })}"`),
  "a zone behind UTC": table((at) => iso(at - 5.5 * 3_600_000).replace("Z", "-05:30")),
  "Kraken's CSV": lines(([t, ...rest]) => [t / 1000, ...rest, 7]),
  "Kraken's rows": JSON.stringify(rows.map(krakenRow)),
  "Kraken's reply": JSON.stringify({ error: [], result: { XXBTZUSD: rows.map(krakenRow), last: rows[2][0] / 1000 } }),
  "Kraken's reply, whose last is still forming": JSON.stringify(
    { error: [], result: { XXBTZUSD: [...rows, forming].map(krakenRow), last: rows[2][0] / 1000 } },
    null,
    2,
  ),
  "Bybit's reply": JSON.stringify({ retExtInfo: {}, result: { list: newestFirst((row) => [...row, "9"]) }, time: 1 }),
  "Bybit's reply for an inverse contract": JSON.stringify({
    result: { category: "inverse", list: newestFirst((row) => row.toSpliced(5, 0, "9")) },
  }),
  "OKX's reply for spot": JSON.stringify({ code: "0", data: newestFirst((row) => [...row, "9", "9", "1"]) }),
  "OKX's reply for a swap, whose newest is still forming": JSON.stringify({
    data: newestFirst((row) => [...row.toSpliced(5, 0, "8"), "9", row[1] === "1" ? "0" : "1"], [...rows, forming]),
  }),
  "OKX's swap, under its own names": `ts,o,h,l,c,vol,volCcy,volCcyQuote,confirm\n${lines((row) => [...row.toSpliced(5, 0, "8"), "9", "1"])}`,
  "CryptoCompare's": table(iso, { head: "time,open,high,low,close,volumefrom" }),
  "dYdX's": table(iso, { head: "startedAt,open,high,low,close,baseTokenVolume" }),
  "Coinbase's reply": JSON.stringify({
    candles: newestFirst(([t, open, high, low, close, volume]) => ({
      start: `${t / 1000}`,
      low,
      high,
      open,
      close,
      volume,
    })),
  }),
  "MetaTrader's": table((at) => iso(at).slice(0, 16).replaceAll("-", ".").replace("T", ","), { head: "" }),
  "Dukascopy's": table((at) => `${dayFirst(at)}:00.000`, { head: "Gmt time,Open,High,Low,Close,Volume" }),
  "freqtrade's, in gzip": gzipSync(`[${rows.map((row) => `[${row}]`)}]`),
  "a table in gzip": gzipSync(table()),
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

it.scoped.each(["BTC-USD", "BTCUSDT", "perp/btcusd", "BTC-USDT-SWAP"])(
  "finds the base asset's volume of %s",
  (symbol) =>
    Effect.map(read(forms["other columns, in another order"], { symbol }), (events) =>
      expect(events.map(({ data }) => Decimal.format(data.volume))).toEqual(rows.map((row) => row[5])),
    ),
)

it.scoped("reads Investing.com's close, its rounded volumes and its blank ones", () =>
  Effect.gen(function* () {
    const events = yield* read(`"Date","Price","Open","High","Low","Vol.","Change %"
"01/14/2025","2,005.5","2,000.0","2,010.0","1,990.0","52.31K","0.2%"
"01/13/2025","2,001.0","2,000.0","2,010.0","1,990.0","","0.1%"`)
    expect(events.map(({ data }) => [data.close, data.volume].map(Decimal.format))).toEqual([
      ["2001", "0"],
      ["2005.5", "52310"],
    ])
  }),
)

it.scoped.each([
  ["0", "0", true],
  ["", "", true],
  ["0", "1", undefined],
])("takes volumes of %j and %j as unknown: %s", ([first, second, isUnknown]) =>
  Effect.map(read(`${header}\n2024-01-01,2,3,1,2,${first}\n2024-01-02,2,3,1,2,${second}`), (events) =>
    expect(events.map(({ isVolumeUnknown }) => isVolumeUnknown)).toEqual([isUnknown, isUnknown]),
  ),
)

it.scoped("keeps every row and digit of a long file that runs newest first", () =>
  Effect.gen(function* () {
    const volumeOf = (row) => `${2n ** 64n - 2_500n + BigInt(row)}`
    const many = Array.from({ length: 5_000 }, (_, row) => [start + row * 60_000, 2, 3, 1, 2, volumeOf(row)])
    const events = yield* read(gzipSync(table(dayFirst, { order: many.toReversed() })))
    expect(events.map(({ time, data }) => [time.epochMillis - 60_000, Decimal.format(data.volume)]).join()).toBe(
      many.map((row) => [row[0], row[5]]).join(),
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
  [at("01.02.2024", "02.02.2024").replace("time", "Gmt time"), {}, "1d", "2024-02-03T00:00"],
  [at("2024-01-01 10:00"), { interval: "4h" }, "4h", "2024-01-01T14:00"],
])("works out the interval and the last close (%#)", ([contents, options, interval, close]) =>
  Effect.map(read(contents, options), (events) =>
    expect([events.at(-1).interval, DateTime.formatIso(events.at(-1).time).slice(0, 16)]).toEqual([interval, close]),
  ),
)

it.scoped.each([
  ["09:30 10:00 11:00 12:00", "10:00 11:00 12:00 13:00"],
  ["00:00 01:00 02:00 09:30 10:00 11:00", "01:00 02:00 03:00 10:00 11:00 12:00"],
  ["00:00 01:00 02:05 03:00 04:00", "01:00 02:00 03:00 04:00 05:00"],
  ["00:00 01:00 09:30 10:30 11:30", "01:00 02:00 10:30 11:30 12:30"],
])("takes a session that opens off the hour: %s", ([opens, closes]) =>
  Effect.map(read(at(...opens.split(" ").map((clock) => `2024-01-01 ${clock}`))), (events) => {
    const clocks = (timeOf) => events.map((event) => DateTime.formatIso(timeOf(event)).slice(11, 16)).join(" ")
    expect([events[0].interval, clocks(({ data }) => data.openTime), clocks(({ time }) => time)]).toEqual([
      "1h",
      opens,
      closes,
    ])
  }),
)

it.scoped.each([
  ["commas", `${header}\n`, ","],
  ["quoted line breaks", `${header}\n`, `${",".repeat(999)}"\n"`],
  ["text", `${header}\n`, "x"],
  ["JSON", "[\n[", "1,"],
])("refuses a row of 30 MB of %s", ([, head, filler]) =>
  Effect.map(Effect.flip(read(head + filler.repeat(30e6 / filler.length))), ({ reason }) =>
    expect(reason).toMatch(/longer than 1048576 characters/),
  ),
)

it.scoped.each([
  [`${at("2024-01-01").padEnd(2 ** 16 - 1)}\r\n2024-01-02,x,3,1,2,1`, 3, /the open "x"/],
  [lines(krakenRow), 1, /8 columns have no names, and fit no known layout/],
  [lines((row) => row.toSpliced(5, 0, "7160.1")), 1, /7 columns have no names/],
  ["1705190280,2,3,1,2,2,5\n1705190340,2,3,1,2,2,5.5", 2, /as by Kraken, and this one is not/],
  [lines((row) => [...row, 1, 2, 3, 4, 5, 6]), 1, /12 columns have no names/],
  [JSON.stringify(rows.map((row) => [...row, "1"])), 1, /7 columns have no names/],
  [
    JSON.stringify(rows.map(([t, o, h, l, c, v]) => [t, l, h, o, c, v])),
    1,
    /no names are read as by ccxt \(time, open, high/,
  ],
  [JSON.stringify({ data: rows }), 1, /6 columns under "data" have no names/],
  [JSON.stringify([rows[0], krakenRow(rows[1])]), 1, /expected 6 columns, got 8/],
  [JSON.stringify({ result: { A: rows.map(krakenRow), B: rows.map(krakenRow) } }), 1, /a second list/],
  [forms["Bybit's reply"].slice(0, -1), 1, /cut short/],
  ['{"error":["EQuery:Unknown asset pair"]}', undefined, /no list of candles/],
  [forms["a table in gzip"].subarray(0, -10), undefined, /unexpected end of file/],
  [`${at("2024-01-01")}\n\n2024-01-02,2,3,1,2,`, 4, /the volume is missing/],
  [`${at("2024-01-01")}\n2024-01-02,2,3,1,null,1`, 3, /the close "null" is not a number/],
  [`${at("01/12/2024", "01/13/2024")}\n01/14/2024,2,3,1,x,1`, 4, /the close "x"/],
  [at("13/01/2024", "01/14/2024"), 3, /day that does not exist/],
  [at("2024-01-01 00:00", "2024-02-30 00:01"), 3, /"2024-02-30 00:01" has a day that does not exist/],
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
