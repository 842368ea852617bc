import { spawn } from "node:child_process"
import { describe, expect, it } from "@effect/vitest"
import { ConfigProvider, Console, Effect, Fiber, Logger, LogLevel, Schedule } from "effect"
import { HyperliquidSandbox } from "effect-dango/testing"
import { checkTestnet } from "../../examples/hyperliquid-testnet/check.js"
import { Report } from "../../examples/hyperliquid-testnet/report.js"
import { onTestClock, whileTimeMoves } from "../../scripts/simulation/testClock.js"
import { compiled } from "../compiled.js"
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

const script = compiled("examples/hyperliquid-testnet.ts")

const flag = "--open-position"
const variables = { HYPERLIQUID_NETWORK: "testnet", HYPERLIQUID_PRIVATE_KEY: privateKey(9), HYPERLIQUID_ADDRESS: alice }

const resultsIn = (table) => (table.match(/^\| .*/gm)?.slice(1) ?? []).map((row) => row.split(" | ")[1])
const held = (count) => Array(count).fill("held")

/** Alice has a position, its stop and a bid in ETH, and an agent. Bob's small ask is the best in SOL. */
const setUp = Effect.gen(function* () {
  const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
  for (const user of [alice, bob]) yield* sandbox.fund(user, { margin: "50" })
  yield* sandbox.approveAgent(alice, addressOf(9))
  for (const order of [limit(0.01, 2010, "Ioc"), exit(-0.01, "sl", 1700), limit(0.01, 1500)]) {
    yield* sandbox.executeAs(alice, orderAction(order))
  }
  yield* sandbox.executeAs(bob, orderAction(limit(-0.3, 100.02, "Gtc", { a: SOL })))

  const holdings = Effect.all({
    orders: sandbox.info({ type: "frontendOpenOrders", user: alice }),
    positions: Effect.map(sandbox.info({ type: "clearinghouseState", user: alice }), ({ assetPositions }) =>
      assetPositions.map(({ position }) => [position.coin, position.szi]),
    ),
  })
  const fills = Effect.map(sandbox.ledger, ({ fills }) =>
    fills.filter(({ user, coin }) => user === alice && coin !== "ETH"),
  )
  return { sandbox, holdings, fills }
})

/** Whatever the body does, the account ends as it was. */
const leavesTheAccount = (options, body, prepare = () => Effect.void) =>
  Effect.gen(function* () {
    const venue = yield* setUp
    yield* prepare(venue.sandbox)
    const before = yield* venue.holdings
    yield* body(venue)
    expect(yield* venue.holdings).toEqual(before)
  }).pipe(Effect.scoped, Effect.provide(HyperliquidSandbox.layer({ rateLimit: true, ...options })))

// A whole check waits a minute for the rate limit, so these run in this process, on a test clock.
describe("the testnet check, on the sandbox,", () => {
  const on = (name, ...rest) => it.live(name, () => onTestClock(1)(whileTimeMoves(leavesTheAccount(...rest), 250)))

  const check = Effect.fnUntraced(function* (...args) {
    const report = new Report()
    const quiet = { ...(yield* Effect.console), log: () => Effect.void }
    yield* checkTestnet(args, report).pipe(
      Effect.withConfigProvider(ConfigProvider.fromJson({ ...variables, HYPERLIQUID_URL: HyperliquidSandbox.url })),
      Console.withConsole(quiet),
    )
    return { table: report.table(), results: resultsIn(report.table()), failed: report.hasFailure() }
  })

  on("trades nothing without its flag, on a unified account", { unified: true }, function* ({ fills }) {
    const { table, results, failed } = yield* check()
    expect([failed, results], table).toEqual([false, [...held(8), ...Array(3).fill("skipped"), "held"]])
    expect(yield* fills).toEqual([])
  })

  for (const mode of ["standard", "unified"]) {
    const options = { unified: mode === "unified" }
    on(`holds throughout with its flag, on a ${mode} account`, options, function* ({ sandbox }) {
      const logs = []
      const logger = Logger.replace(
        Logger.defaultLogger,
        Logger.make(({ message }) => logs.push(message)),
      )
      const { table, results, failed } = yield* check(flag).pipe(
        Effect.provide(logger),
        Logger.withMinimumLogLevel(LogLevel.Info),
      )
      expect([failed, logs, results], table).toEqual([false, [], held(12)])
      expect(table).toContain(`account mode ${options.unified ? "unifiedAccount" : "default"}, on BTC`)
      const modifies = (yield* sandbox.ledger).actions.filter(({ action }) => action.type === "batchModify")
      expect(modifies.map(({ action }) => [action.modifies.length, action.a])).toContainEqual([2, true])
    })
  }

  on("goes on after a check that fails with a position open", { maxOpenOrders: 3 }, function* ({ fills }) {
    const { table, results, failed } = yield* check(flag)
    expect([failed, results[0], results.at(-2), results.at(-1)], table).toEqual([true, "held", "FAILED", "held"])
    expect(yield* fills).not.toEqual([])
  })

  on(
    "starts no Trader beside an entry whose filled part it would give a stop",
    {},
    function* () {
      const { table, results, failed } = yield* check(flag)
      expect([failed, results], table).toEqual([false, [...held(7), ...Array(4).fill("skipped"), "held"]])
    },
    (sandbox) => {
      const orders = [limit(0.6, 100.02, "Gtc", { a: SOL }), exit(-0.6, "sl", 90, { a: SOL })]
      return sandbox.executeAs(alice, { type: "order", orders, grouping: "normalTpsl" })
    },
  )
})

describe("the testnet check, as a process,", () => {
  const on = (name, ...rest) => it.live(name, () => leavesTheAccount(...rest))

  const start = Effect.fnUntraced(function* (args, overrides = {}) {
    const { url } = yield* HyperliquidSandbox.serve()
    const env = { ...variables, HYPERLIQUID_URL: url, ...overrides }
    return yield* Effect.acquireRelease(
      Effect.sync(() => spawn(process.execPath, [script.path, ...args], { env })),
      (child) => Effect.sync(() => child.kill("SIGKILL")),
    )
  })
  const outcome = (child) =>
    Effect.async((resume) => {
      const output = { stdout: "", stderr: "" }
      for (const name of Object.keys(output)) child[name].on("data", (text) => (output[name] += text))
      child.on("close", (code) => resume(Effect.succeed({ code, ...output, results: resultsIn(output.stdout) })))
    })
  const run = (...args) => Effect.flatMap(start(...args), outcome)

  on("trades nothing without its flag", {}, function* ({ fills }) {
    const { code, stderr, stdout, results } = yield* run([])
    expect([code, stderr, results], stdout).toEqual([0, "", [...held(8), ...Array(3).fill("skipped"), "held"]])
    expect(yield* fills).toEqual([])
  })

  on("closes what it opened when it is interrupted", { blocks: { every: 50 } }, function* ({ fills }) {
    const child = yield* start([flag])
    const ended = yield* Effect.fork(outcome(child))
    yield* Effect.repeat(fills, { until: ({ length }) => length > 0, schedule: Schedule.spaced(10) })
    child.kill("SIGINT")
    const { code, stdout, results } = yield* Fiber.join(ended)
    expect([code, results], stdout).toEqual([1, [...held(8), "interrupted", "not run", "not run", "held"]])
  })

  on("names no key or address when the venue refuses the key", {}, function* () {
    const { code, stdout, stderr } = yield* run([], { HYPERLIQUID_PRIVATE_KEY: privateKey(8) })
    expect([code, /FAILED .*…/.test(stdout + stderr)], stdout + stderr).toEqual([1, true])
    expect(stdout + stderr).not.toMatch(/[0-9a-f]{12}|127\.0\.0\.1/i)
  })

  on("sends nothing for mainnet, an unknown flag, or an agent with no address", {}, function* ({ sandbox }) {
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
