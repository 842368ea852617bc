import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream, TestClock } from "effect"
import { temporaryFolder } from "../../scripts/temporaryFolder.js"
import { Recording } from "../../src/testing/index.js"
import { asBot, on, start, through } from "./harness.js"

// No time moves, since the disk takes real time.
const download = (args, env, options) => Effect.flatMap(start(`download ${args}`, env, options), ({ ended }) => ended)
const read = (path) => readFileSync(path, "utf8")
const eventsIn = (path) => Effect.map(Stream.runCollect(Recording.fromFile(path)), (events) => [...events])

const withPast = (test) =>
  on(
    "hyperliquid",
    function* (stage) {
      const folder = yield* temporaryFolder()
      yield* Effect.fnUntraced(test)(stage, join(folder, "eth.jsonl"), folder)
    },
    { history: true },
  )

it.live("adds only what is new, funding included, so that two runs give the file of one", () =>
  withPast(function* ({ open }, path, folder) {
    const args = (out) => `ETH --interval 1h --since 2026-01-04 --out ${out}`
    const first = yield* download(args(path), open, { isTTY: true, columns: 200 })
    expect(first).toMatchObject({ code: 0, out: expect.stringMatching(/^Added 24 candles and 2\d funding rates/) })
    expect(first.err).toMatch(/ETH 1h \[#+\] 100%/)
    expect(yield* download(args(path), open)).toMatchObject({
      out: expect.stringMatching(/^Added 0 candles and 0 /),
      err: "",
    })

    yield* TestClock.adjust("190 minutes")
    expect((yield* download(`ETH --out ${path}`, open)).out).toMatch(/^Added 3 candles and \d funding.*\nIt has 27 1h /)
    const whole = join(folder, "whole.jsonl")
    yield* download(args(whole), open)
    expect(read(path)).toBe(read(whole))
    expect(readdirSync(folder)).toEqual(["eth.jsonl", "whole.jsonl"])
  }),
)

it.live("saves a long range as it comes, so that a run which is cut short is not lost", () =>
  withPast(function* ({ open }, path, folder) {
    const args = (out) => `ETH --interval 1d --since 70d --out ${out}`
    const [stalled, whole] = [Effect.unsafeMakeLatch(), join(folder, "whole.jsonl")]
    let pages = 0
    const platform = through((body, answer) =>
      /fundingHistory/.test(body) && ++pages > 2 ? Effect.zipRight(stalled.open, Effect.never) : answer,
    )
    const cut = yield* start(`download ${args(path)}`, open, { platform })
    yield* Effect.zipRight(stalled.await, Fiber.interrupt(cut.fiber))
    expect((yield* eventsIn(path)).length).toBeGreaterThan(1000)
    yield* download(args(path), open)
    expect((yield* download(args(whole), open)).out).toMatch(/^Added 70 candles and 168[01] funding rates/)
    expect(read(path)).toBe(read(whole))
  }),
)

it.live("finishes a file that a kill cut at any point, and takes its lock over", () =>
  withPast(function* ({ open }, path) {
    const args = `ETH --interval 1h --since 4h --out ${path}`
    yield* download(args, open)
    const whole = read(path)
    const ends = [...whole.matchAll(/\n/g)].map(({ index }) => index)
    for (const length of ends.flatMap((end) => [end, end + 1, end + 30])) {
      writeFileSync(path, whole.slice(0, length))
      writeFileSync(`${path}.lock`, `${2 ** 22 + 1}\n`)
      yield* eventsIn(path)
      expect((yield* download(args, open)).code).toBe(0)
      expect(read(path).trimEnd(), `cut at ${length}`).toBe(whole.trimEnd())
    }
  }),
)

it.live("adds to a recording that an editor or jq has saved again", () =>
  withPast(function* ({ open }, path) {
    yield* download(`ETH --interval 1h --since 4h --out ${path}`, open)
    const saved = read(path)
    yield* TestClock.adjust("2 hours")
    yield* download(`ETH --out ${path}`, open)
    const whole = yield* eventsIn(path)
    for (const text of [
      saved.replaceAll("\n", "\r"),
      saved.replaceAll("\n", "\r").slice(0, -20),
      `\ufeff${saved.replaceAll("\n", "\r\n")}`,
      saved.replace(/.*/, '{ "version": 2, "format": "effect-dango/recording" }'),
    ]) {
      writeFileSync(path, text)
      expect(yield* download(`ETH --out ${path}`, open)).toMatchObject({ code: 0, err: "" })
      expect(yield* eventsIn(path)).toEqual(whole)
    }
  }),
)

it.live("grows past the venue's 5,000 candles, and reports a hole that it cannot fill", () =>
  withPast(function* ({ open, trader }, path) {
    expect((yield* download(`ETH --interval 1m --out ${path}`, open)).out).toMatch(/^Added 499\d candles/)
    const whole = read(path)
    yield* TestClock.adjust("10 minutes")
    expect((yield* download(`ETH --out ${path}`, open)).out).toMatch(/^Added 10 candles.*\nIt has 500\d /)

    // The file stops at its first candle, which newer ones then push off the venue.
    const [header, ...lines] = whole.split("\n")
    writeFileSync(path, `${header}\n${lines.find((line) => line.includes('"candle"'))}\n`)
    for (let minute = 0; minute < 8; minute++) {
      yield* asBot({ trader }, function* (trader) {
        yield* trader.place({ symbol: "ETH", side: "BUY", size: "0.01" })
      })
      yield* TestClock.adjust("1 minute")
    }
    const { code, out, err } = yield* download(`ETH --out ${path}`, open)
    expect([code, err]).toEqual([
      1,
      expect.stringMatching(/has a hole from 2026-01-01 12:4\d UTC to 2026-01-01 12:\d\d UTC/),
    ])
    expect(out).toMatch(/^Added 50\d\d candles/)
    expect((yield* eventsIn(path)).length).toBeGreaterThan(5000)
    expect((yield* download(`ETH --out ${path}`, open)).code).toBe(0)
  }),
)

it.live("refuses a file that it must not add to, and leaves it as it is", () =>
  withPast(function* ({ open }, path) {
    yield* download(`ETH --interval 1h --since 4h --out ${path}`, open)
    const whole = read(path)
    yield* TestClock.adjust("2 hours")
    const cases = [
      ["BTC", whole, "has 1h candles of ETH"],
      ["ETH --interval 1m", whole, "has 1h candles of ETH"],
      ["ETH", whole.replaceAll('"open":"', '"open":"1'), "another venue or network"],
      ["ETH", whole.replace('"symbol":"ETH"', '"symbol":"BTC"'), "more than one market"],
      ["ETH", whole.replace('"version":2', '"version":9'), "version 9"],
      ["ETH", whole.replace('"channel"', "channel"), "line 2"],
      ["ETH", "time,open,high,low,close\n2026-01-01,1,1,1,1", "is not a recording"],
      ["ETH", "PK\0\0", "not text"],
    ]
    for (const [args, text, reason] of cases) {
      writeFileSync(path, text)
      expect(yield* download(`${args} --out ${path}`, open)).toEqual({
        code: 1,
        out: "",
        err: expect.stringContaining(reason),
      })
      expect(read(path)).toBe(text)
    }
    writeFileSync(path, whole)
    writeFileSync(`${path}.lock`, `${process.ppid}\n`)
    expect((yield* download(`ETH --out ${path}`, open)).err).toContain("another download is writing it")
    expect([read(path), existsSync(`${path}.lock`)]).toEqual([whole, true])
  }),
)

it.live("makes no file for a range or a market that the venue lacks", () =>
  withPast(function* ({ open }, path, folder) {
    for (const [args, code, reason] of [
      ["ETH --interval 1m --since 30d", 1, /begin at 2026-01-01 12:4\d UTC, so give a later --since/],
      ["ETH --interval 1m --since 1y", 1, /so give a later --since/],
      ["eth", 1, /Did you mean "ETH"\?\n$/],
      ["ETH --interval 1s", 1, /1s/],
      ["ETH --interval 7m", 2, /--interval/],
      ["ETH --since 01/02/2025", 2, /year-month-day/],
      ["ETH --since 2030-01-01", 2, /future/],
    ]) {
      expect(yield* download(`${args} --out ${path}`, open)).toEqual({
        code,
        out: "",
        err: expect.stringMatching(reason),
      })
    }
    expect((yield* download(`ETH --out ${folder}/no/eth.jsonl`, open)).err).toContain("its folder does not exist")
    expect(readdirSync(folder)).toEqual([])
  }),
)

it.live("downloads Dango's candles under either name of a market", () =>
  on("dango", function* (stage) {
    const path = join(yield* temporaryFolder(), "eth.jsonl")
    for (const name of ["perp/ethusd", "ETH"]) {
      yield* asBot(stage, function* (trader) {
        yield* trader.place({ symbol: "ETH", side: "BUY", size: "1" })
      })
      yield* TestClock.adjust("3 minutes")
      const { code, out } = yield* download(`${name} --interval 1m --out ${path}`, stage.open)
      expect([code, out]).toEqual([0, expect.stringMatching(/^Added 3 candles and 0 funding rates/)])
    }
    expect((yield* eventsIn(path)).map(({ symbol }) => symbol)).toEqual(Array(6).fill("ETH"))
  }),
)
