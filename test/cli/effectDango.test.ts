import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { help } from "../../src/cli/help.js"
import { makeTerminal } from "../../src/cli/terminal.js"
import { render, styled, table, toJsonLine } from "../../src/cli/text.js"
import vectors from "../fixtures/signing-vectors.json" with { type: "json" }
import { fakeStdio, key, on, run } from "./harness.js"

const hostile = "a\x1b]0;x\x07\x9b2J\r\n\u202e\x7f\u{e0041}z"
const hasControl = (text) => /[\p{Cc}\p{Cf}]/u.test(text.replace(/\n$/, ""))

it.live("answers wrong usage with one line and the code 2, and a missing variable with its name", () =>
  on("hyperliquid", function* ({ keyed, open }) {
    for (const [args, env, code, text] of [
      [[], keyed, 2, "expected one of check, status"],
      ["constructor", keyed, 2, "expected one of check, status"],
      ["status --yes", keyed, 2, "status has no such flag"],
      ["status --jsno", keyed, 2, "Unknown option '--jsno' (see effect-dango --help)."],
      ["status ETH", keyed, 2, "takes only flags"],
      ["status --address 0x12", keyed, 2, "--address"],
      ["download", keyed, 2, "needs a symbol"],
      ["flatten -y --max-slippage 5", keyed, 2, "--max-slippage"],
      ["status --venue binance", keyed, 2, "expected dango or hyperliquid"],
      ["status", {}, 2, "set HYPERLIQUID_NETWORK or DANGO_URL"],
      ["status", { ...keyed, DANGO_URL: "http://sandbox.invalid" }, 2, "choose with --venue"],
      ["status --venue dango", keyed, 1, "Set DANGO_URL."],
      ["status", open, 1, "Set HYPERLIQUID_ADDRESS"],
      ["flatten -y", open, 1, "Set HYPERLIQUID_PRIVATE_KEY."],
      ["check", { ...keyed, HYPERLIQUID_NETWORK: "main" }, 1, "mainnet or testnet"],
      ["check", { ...keyed, HYPERLIQUID_PRIVATE_KEY: "0x12" }, 1, "HYPERLIQUID_PRIVATE_KEY"],
    ]) {
      const ended = yield* run(args, env)
      expect(ended, `${args}`).toEqual({ code, out: "", err: expect.stringContaining(text) })
      expect(ended.err).toMatch(/^[A-Z].*\.\n$/)
    }
    expect((yield* run("status --venue hyperliquid", { ...keyed, DANGO_URL: "http://sandbox.invalid" })).code).toBe(0)
  }),
)

it.live("has help with examples for each command, which fits 80 columns and needs no variable", () =>
  on("dango", function* () {
    for (const [name, text] of Object.entries(help)) {
      expect(yield* run(name === "overview" ? "-h" : `${name} --help`, {})).toEqual({
        code: 0,
        out: `${text}\n`,
        err: "",
      })
      expect(text).toContain("Examples:\n  effect-dango ")
      expect(text).not.toMatch(/.{81}/)
    }
    expect((yield* run("--version", {})).out).toMatch(/^\d+\.\d+\.\d+\n$/)
  }),
)

it.live.each(["hyperliquid", "dango"])("prints no secret and no escape code, wherever it is put, on %s", (venue) =>
  on(venue, function* ({ keyed }) {
    const names = {
      hyperliquid: ["NETWORK", "PRIVATE_KEY", "ADDRESS", "VAULT_ADDRESS"],
      dango: ["PRIVATE_KEY", "SESSION", "KEY_SCHEME", "ADDRESS", "CHAIN_ID", "API"],
    }[venue].map((name) => `${venue.toUpperCase()}_${name}`)
    for (const text of [`0x${key}`, key.slice(1), vectors.mnemonic.words, hostile]) {
      const runs = [
        ...[[text], ["status", `--${text}`], ["status", "--address", text], ["flatten", "-y", ...text.split(" ")]].map(
          (args) => run(args, keyed),
        ),
        ...names.flatMap((name) => ["check", "status"].map((args) => run(args, { ...keyed, [name]: text }))),
      ]
      for (const { out, err } of yield* Effect.all(runs)) {
        expect(out + err).not.toContain(text.slice(2, 22))
        expect(`${out}${err}`.split("\n").filter(hasControl)).toEqual([])
      }
    }
  }),
)

describe("text", () => {
  it("loses its escape codes, but not in what JSON gives back", () => {
    expect(render([styled("red", hostile)], true)).toBe("\x1b[31ma?]0;x??2J ???z\x1b[0m")
    expect(hasControl(toJsonLine({ hostile }))).toBe(false)
    expect(JSON.parse(toJsonLine({ hostile }))).toEqual({ hostile })
  })

  it("is aligned in a table, which drops its optional columns to fit", () => {
    const columns = [
      { title: "A", cell: ([a]) => styled("red", a) },
      { title: "B", cell: ([, b]) => b, isNumber: true },
      { title: "C", cell: () => "long", isOptional: true },
    ]
    const lines = (width) =>
      table(
        columns,
        [
          ["xx", "1"],
          ["y", "100"],
        ],
        width,
      ).map((line) => render(line, false))
    expect(lines(13)).toEqual(["A     B  C", "xx    1  long", "y   100  long"])
    expect(lines(12)).toEqual(["A     B", "xx    1", "y   100"])
  })

  it.each([
    [true, {}, true],
    [true, { NO_COLOR: "1", FORCE_COLOR: "1" }, false],
    [true, { TERM: "dumb" }, false],
    [false, {}, false],
  ])("on a terminal (%s) under %j has colour: %s", (isTTY, env, hasColour) => {
    const stdio = fakeStdio({ isTTY, env })
    Effect.runSync(makeTerminal(stdio).print([styled("red", "x")]))
    expect(stdio.text.out).toBe(hasColour ? "\x1b[31mx\x1b[0m\n" : "x\n")
  })
})
