import { spawn } from "node:child_process"
import { beforeAll, describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Schedule, Scope } from "effect"
import { HyperliquidSandbox } from "effect-dango/testing"
import { compile } from "../../scripts/compile.js"
import {
  addressOf,
  alice,
  bob,
  exit,
  limit,
  orderAction,
  privateKey,
  SOL,
} from "../testing/hyperliquid/sandbox/harness.js"

let script = ""
beforeAll(async () => {
  const scope = Effect.runSync(Scope.make())
  const entry = new URL("../../examples/hyperliquid-testnet.ts", import.meta.url)
  script = await Effect.runPromise(Scope.extend(compile(entry), scope))
  return () => Effect.runPromise(Scope.close(scope, Exit.void))
}, 60_000)

const flag = "--open-position"

/** Alice has a position, its stop and a bid in ETH, and an agent. Bob's small ask is the best in SOL. */
const setUp = Effect.gen(function* () {
  const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
  for (const user of [alice, bob]) yield* sandbox.fund(user, { margin: "50" })
  yield* sandbox.approveAgent(alice, addressOf(9))
  for (const order of [limit(0.01, 2010, "Ioc"), exit(-0.01, "sl", 1700), limit(0.01, 1500)]) {
    yield* sandbox.executeAs(alice, orderAction(order))
  }
  yield* sandbox.executeAs(bob, orderAction(limit(-0.3, 100.02, "Gtc", { a: SOL })))
  const { url } = yield* HyperliquidSandbox.serve()

  const start = (args, overrides = {}) => {
    const env = {
      HYPERLIQUID_URL: url,
      HYPERLIQUID_NETWORK: "testnet",
      HYPERLIQUID_PRIVATE_KEY: privateKey(9),
      HYPERLIQUID_ADDRESS: alice,
      ...overrides,
    }
    return Effect.acquireRelease(
      Effect.sync(() => spawn(process.execPath, [script, ...args], { env })),
      (child) => Effect.sync(() => child.kill("SIGKILL")),
    )
  }
  const outcome = (child) =>
    Effect.async((resume) => {
      const output = { stdout: "", stderr: "" }
      for (const name of Object.keys(output)) child[name].on("data", (text) => (output[name] += text))
      child.on("close", (code) => {
        const rows = output.stdout.match(/^\| .*/gm)?.slice(1) ?? []
        resume(Effect.succeed({ code, ...output, results: rows.map((row) => row.split(" | ")[1]) }))
      })
    })
  const holdings = Effect.all({
    orders: sandbox.info({ type: "frontendOpenOrders", user: alice }),
    positions: Effect.map(sandbox.info({ type: "clearinghouseState", user: alice }), ({ assetPositions }) =>
      assetPositions.map(({ position }) => [position.coin, position.szi]),
    ),
  })
  const fills = Effect.map(sandbox.ledger, ({ fills }) =>
    fills.filter(({ user, coin }) => user === alice && coin !== "ETH"),
  )
  return { sandbox, start, outcome, holdings, fills, run: (...args) => Effect.flatMap(start(...args), outcome) }
})

const held = (count) => Array(count).fill("held")

describe("the testnet check, on the sandbox,", () => {
  /** Whatever the body does, the account ends as it was. */
  const on = (name, options, body, prepare = () => Effect.void) =>
    it.scopedLive(
      name,
      () =>
        Effect.gen(function* () {
          const venue = yield* setUp
          yield* prepare(venue.sandbox)
          const before = yield* venue.holdings
          yield* body(venue)
          expect(yield* venue.holdings).toEqual(before)
        }).pipe(Effect.provide(HyperliquidSandbox.layer({ rateLimit: true, ...options }))),
      { timeout: 120_000, concurrent: true },
    )

  for (const mode of ["standard", "unified"]) {
    const options = { unified: mode === "unified" }

    on(`trades nothing without its flag, on a ${mode} account`, options, function* ({ run, fills }) {
      const { code, stderr, stdout, results } = yield* run([])
      expect([code, stderr, results], stdout).toEqual([0, "", [...held(8), ...Array(3).fill("skipped"), "held"]])
      expect(yield* fills).toEqual([])
    })

    on(`holds throughout with its flag, on a ${mode} account`, options, function* ({ run, sandbox }) {
      const { code, stderr, stdout, results } = yield* run([flag])
      expect([code, stderr, results], stdout).toEqual([0, "", held(12)])
      expect(stdout).toContain(`account mode ${options.unified ? "unifiedAccount" : "default"}, on BTC`)
      const modifies = (yield* sandbox.ledger).actions.filter(({ action }) => action.type === "batchModify")
      expect(modifies.map(({ action }) => [action.modifies.length, action.a])).toContainEqual([2, true])
    })
  }

  on("goes on after a check that fails with a position open", { maxOpenOrders: 3 }, function* ({ run, fills }) {
    const { code, stdout, results } = yield* run([flag])
    expect([code, results[0], results.at(-2), results.at(-1)], stdout).toEqual([1, "held", "FAILED", "held"])
    expect(yield* fills).not.toEqual([])
  })

  on("closes what it opened when it is interrupted", { blocks: { every: 50 } }, function* (venue) {
    const child = yield* venue.start([flag])
    const ended = yield* Effect.fork(venue.outcome(child))
    yield* Effect.repeat(venue.fills, { until: ({ length }) => length > 0, schedule: Schedule.spaced(10) })
    child.kill("SIGINT")
    const { code, stdout, results } = yield* Fiber.join(ended)
    expect([code, results], stdout).toEqual([1, [...held(8), "interrupted", "not run", "not run", "held"]])
  })

  on(
    "starts no Trader beside an entry whose filled part it would give a stop",
    {},
    function* ({ run }) {
      const { code, stdout, results } = yield* run([flag])
      expect([code, results], stdout).toEqual([0, [...held(7), ...Array(4).fill("skipped"), "held"]])
    },
    (sandbox) => {
      const orders = [limit(0.6, 100.02, "Gtc", { a: SOL }), exit(-0.6, "sl", 90, { a: SOL })]
      return sandbox.executeAs(alice, { type: "order", orders, grouping: "normalTpsl" })
    },
  )

  on("names no key or address when the venue refuses the key", {}, function* ({ run }) {
    const { code, stdout, stderr } = yield* run([], { HYPERLIQUID_PRIVATE_KEY: privateKey(8) })
    expect([code, /FAILED .*…/.test(stdout + stderr)], stdout + stderr).toEqual([1, true])
    expect(stdout + stderr).not.toMatch(/[0-9a-f]{12}|127\.0\.0\.1/i)
  })

  on("sends nothing for mainnet, an unknown flag, or an agent with no address", {}, function* ({ run, sandbox }) {
    const { actions } = yield* sandbox.ledger
    const refusal = (text) => ({ code: 1, stdout: "", stderr: expect.stringContaining(`FAILED  ${text}`) })
    expect(yield* run([], { HYPERLIQUID_NETWORK: "mainnet" })).toMatchObject(
      refusal("This check runs on testnet only."),
    )
    expect(yield* run(["--open"])).toMatchObject(refusal("The only option"))
    expect(yield* run([], { HYPERLIQUID_ADDRESS: undefined })).toMatchObject(refusal("The account has no margin"))
    expect((yield* sandbox.ledger).actions).toEqual(actions)
  })
})
