import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { Secret } from "../../src/index.js"
import {
  accountOf,
  addressOf,
  asBot,
  inTime,
  key,
  now,
  on,
  openBook,
  otherKey,
  run,
  start,
  through,
} from "./harness.js"

const held = (stage) =>
  Effect.map(accountOf(stage), ({ positions, openOrders }) =>
    [positions, openOrders].map((list) => list.map(({ asset }) => asset.displaySymbol).sort()),
  )

describe.each(["hyperliquid", "dango"])("on %s", (venue) => {
  it.live("flatten --yes names the network and the account, and ends with what is left", () =>
    on(venue, function* (stage) {
      yield* openBook(stage)
      const { code, out, err } = yield* run("flatten --yes", stage.keyed)
      expect([code, err]).toEqual([0, ""])
      expect(out).toMatch(new RegExp(`^Network .*(testnet|sandbox-1).*\nAccount  ${stage.address}\nAction .* 5% `))
      expect(out).toMatch(/What is left\n.*\n\nNo positions\nNo open orders\n$/)
      expect(yield* held(stage)).toEqual([[], []])
    }),
  )

  it.live("asks first, and does nothing but for a yes", () =>
    on(venue, function* (stage) {
      yield* openBook(stage)
      const sent = yield* stage.sent
      for (const answer of ["n\n", "\n", "", "yess\n"]) {
        const { code, out, err } = yield* run("flatten", stage.keyed, { answer })
        expect([code, err]).toEqual([1, "Nothing was done.\n"])
        expect(out).toMatch(/That is 2 positions and 3 orders at present\.\nGo ahead\? \[y\/N\] /)
      }
      for (const command of ["flatten", "cancel-all"]) {
        expect(yield* run(command, stage.keyed)).toEqual({ code: 2, out: "", err: expect.stringContaining("--yes") })
      }
      expect(yield* stage.sent).toEqual(sent)
      expect((yield* run("flatten ETH", stage.keyed, { answer: "Y\n" })).code).toBe(0)
      expect(yield* held(stage)).toEqual([["BTC"], ["SOL"]])
    }),
  )

  it.live("cancel-all leaves the positions, and their stops if it is asked to", () =>
    on(venue, function* (stage) {
      yield* openBook(stage)
      expect((yield* run("cancel-all --keep-stops -y", stage.keyed)).code).toBe(0)
      expect(yield* held(stage)).toEqual([
        ["BTC", "ETH"],
        ["ETH", "ETH"],
      ])
      const { code, out } = yield* run("cancel-all -y", stage.keyed)
      expect([code, out]).toEqual([0, expect.stringMatching(/^ETH +LONG .* NO STOP /m)])
      expect(yield* held(stage)).toEqual([["BTC", "ETH"], []])
    }),
  )

  it.live("fails, and shows the position, if it cannot close within the slippage", () =>
    on(venue, function* (stage) {
      yield* openBook(stage)
      const { code, out, err } = yield* run("flatten ETH -y --max-slippage 0.00001", stage.keyed)
      expect([code, err]).toEqual([1, expect.stringMatching(/^Rejected \(NoLiquidity\).*\n$/)])
      expect(out).toMatch(/What is left.*ETH +LONG +1 .* 1900 /s)
    }),
  )

  it.live("goes on when its reader has left, and fails when it is interrupted or has the wrong key", () =>
    on(venue, function* (stage) {
      yield* openBook(stage)
      const [name] = Object.keys(stage.keyed).filter((name) => name.endsWith("KEY"))
      expect((yield* run("flatten -y", { ...stage.keyed, [name]: otherKey })).code).toBe(1)

      const piped = yield* start("flatten -y", stage.keyed)
      piped.stdout.destroy(new Error("EPIPE"))
      expect(yield* inTime(piped.ended)).toMatchObject({ code: 0, err: "" })
      expect(yield* held(stage)).toEqual([[], []])

      const cut = yield* start("flatten -y --wait", stage.keyed)
      yield* inTime(Effect.zipRight(Effect.sleep("10 seconds"), Fiber.interrupt(cut.fiber)))
      expect(yield* cut.ended).toMatchObject({ code: 1, err: expect.stringContaining("run it again") })
    }),
  )

  it.live("sends its first order after the fewest round trips", () =>
    on(venue, function* (stage) {
      yield* openBook(stage)
      const times = []
      const platform = through((body, answer) =>
        Effect.flatMap(now, (time) => {
          times.push([time, /"action"|broadcastTxSync/.test(body)])
          return Effect.delay(answer, 400)
        }),
      )
      expect((yield* run("flatten -y", stage.keyed, { platform })).code).toBe(0)
      expect(Math.floor((times.find(([, isOrder]) => isOrder)[0] - times[0][0]) / 400)).toBe(2)
    }),
  )
})

it.live.each(["fail", "hang"])("acts, as an agent, though the reads that are only for show %s", (how) =>
  on("hyperliquid", function* (stage) {
    yield* openBook(stage)
    yield* stage.sandbox.approveAgent(stage.address, yield* addressOf(otherKey))
    const env = { ...stage.watching, HYPERLIQUID_PRIVATE_KEY: otherKey }
    const platform = through((body, answer, down) =>
      /userAbstraction|spotClearinghouseState|userFills|userFunding/.test(body)
        ? how === "fail"
          ? down
          : Effect.never
        : answer,
    )
    const asked = yield* run("cancel-all", env, { platform, answer: "y\n" })
    expect(asked).toMatchObject({ code: 0, out: expect.stringContaining("Could not be read") })
    expect(yield* held(stage)).toEqual([["BTC", "ETH"], []])
    expect(yield* run("flatten -y", env, { platform })).toMatchObject({
      code: 0,
      err: expect.stringMatching(/^Done, but/),
    })
    expect(yield* held(stage)).toEqual([[], []])
  }),
)

it.live("fails if something opens a position again before it ends", () =>
  on("hyperliquid", function* (stage) {
    const order = { a: 1, b: true, p: "2010", s: "1", r: false, t: { limit: { tif: "Ioc" } } }
    const buy = yield* Effect.once(
      stage.sandbox.executeAs(stage.address, { type: "order", orders: [order], grouping: "na" }),
    )
    const platform = through((body, answer) => (/userAbstraction/.test(body) ? Effect.zipRight(buy, answer) : answer))
    yield* stage.sandbox.executeAs(stage.address, {
      type: "order",
      orders: [{ ...order, a: 2, p: "90", t: { limit: { tif: "Gtc" } } }],
      grouping: "na",
    })
    const { code, err } = yield* run("flatten ETH -y", stage.keyed, { platform })
    expect([code, err]).toEqual([1, "Something has since opened 1 position, so stop the bot and run this again.\n"])
  }),
)

it.live("checks, shows and flattens an account whose money is all on a builder dex", () =>
  on(
    "hyperliquid",
    function* (stage) {
      yield* stage.sandbox.fund(stage.address, { margin: "5000", dex: "xyz" })
      yield* asBot(stage, function* (trader) {
        yield* trader.place({ symbol: "xyz:TSLA", side: "BUY", size: "1" })
        yield* trader.place({ symbol: "xyz:TSLA", side: "BUY", size: "1", price: "390" })
      })
      expect(yield* run("check", stage.keyed)).toMatchObject({ code: 0, err: "" })
      expect((yield* run("status", stage.watching)).out).toMatch(/^xyz:TSLA +LONG.*^xyz:TSLA +BUY/ms)
      expect(yield* run("flatten -y", stage.keyed)).toMatchObject({ code: 0, err: "" })
      expect(yield* held(stage)).toEqual([[], []])
    },
    { margin: "0", prices: { "xyz:TSLA": "400" } },
  ),
)

it.live.each(["fails", "hangs"])("finds a Dango account on the chain when the indexer %s", (how) =>
  on("dango", function* (stage) {
    yield* openBook(stage)
    const platform = through((body, answer, down) =>
      /query users/.test(body) ? (how === "fails" ? down : Effect.never) : answer,
    )
    expect(yield* run("flatten -y", stage.keyed, { platform })).toMatchObject({ code: 0, err: "" })
    expect(yield* held(stage)).toEqual([[], []])
  }),
)

it.live("does not choose between two Dango users who list the key", () =>
  on("dango", function* (stage) {
    yield* stage.sandbox.createAccount(yield* Secret.secp256k1(key))
    expect(yield* run("flatten -y", stage.keyed)).toMatchObject({ code: 1, err: expect.stringContaining("both list") })
  }),
)
