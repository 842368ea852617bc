/** Stops examples/market-maker.ts with real SIGINTs, on the command-line sandbox with timed blocks and faults. */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { Clock, Effect, Layer, Random, Schedule, Schema } from "effect"
import { Dango, Exchange, Info, Secret } from "effect-dango"
import { NodeTransport } from "effect-dango/node"
import { pairId } from "../chaos/dango/orders.js"
import { kill } from "../chaos/redisServer.js"
import { compile } from "../compile.js"

interface Round {
  /** From the signal to the exit. */
  readonly seconds: number
  /** The exit code, or the signal that ended a process which had not yet started to trade. */
  readonly exit: number | string
  readonly ordersLeft: number
  readonly output: string
}

const Listening = Schema.parseJson(
  Schema.Struct({ url: Schema.String, accounts: Schema.NonEmptyArray(Schema.Struct({ address: Schema.String })) }),
)
const [botKey, takerKey] = ["11".repeat(32), "22".repeat(32)]

const launch = (args: ReadonlyArray<string>, env: NodeJS.ProcessEnv = {}) =>
  Effect.acquireRelease(
    Effect.sync(() => spawn(process.execPath, args, { env })),
    kill,
  )

/** Gives a round for each signal. Every fourth comes while the bot starts, and the others once it has quoted. */
export const interruptBot = Effect.fnUntraced(function* (rounds: number, seed: number, flags: ReadonlyArray<string>) {
  const cli = yield* compile(new URL("../../src/cli/sandbox.ts", import.meta.url))
  const bot = yield* compile(new URL("../../examples/market-maker.ts", import.meta.url))
  const secrets = yield* Effect.all([Secret.secp256k1(botKey), Secret.secp256k1(takerKey)])
  const funds = secrets.flatMap(({ key }) => ["--fund", ...Object.values(key)])
  const sandbox = yield* launch([cli, "--port", "0", "--json", "--seed", `${seed}`, ...funds, ...flags])
  const [line] = yield* Effect.promise(() => once(sandbox.stdout, "data"))
  const { url, accounts } = yield* Schema.decodeUnknown(Listening)(`${line}`)

  const taker = yield* Layer.build(Layer.provide(Dango.layer({ url, secret: secrets[1] }), NodeTransport.layer))
  const [exchange, info] = yield* Effect.provide(Effect.all([Exchange.Exchange, Info.Info]), taker)
  const resting = Effect.eventually(Effect.map(info.ordersByUser(accounts[0].address), (orders) => orders.length))
  // Each fill makes the bot quote anew, so that a signal often meets a send.
  const take = (size: string) => Effect.delay(Effect.ignore(exchange.submitMarketOrder({ pairId, size })), "300 millis")
  yield* Effect.forkScoped(Effect.forever(Effect.zipRight(take("0.01"), take("-0.02"))))

  const round = Effect.fnUntraced(function* (at: number) {
    const child = yield* launch([bot], { DANGO_URL: url, DANGO_PRIVATE_KEY: botKey })
    const closed = once(child, "close")
    let output = ""
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text))
    if (at % 4 !== 3) {
      yield* Effect.repeat(resting, {
        schedule: Schedule.spaced("200 millis"),
        until: (count) => count > 0 || child.exitCode !== null,
      })
    }
    yield* Effect.sleep(yield* Random.nextIntBetween(0, 2_000))
    const signalled = yield* Clock.currentTimeMillis
    child.kill("SIGINT")
    const [code, signal] = yield* Effect.promise(() => closed)
    const seconds = ((yield* Clock.currentTimeMillis) - signalled) / 1000
    // Longer than the sandbox holds back a transaction and a replica's view of it.
    yield* Effect.sleep("4500 millis")
    return { seconds, exit: code ?? signal, ordersLeft: yield* resting, output } satisfies Round
  }, Effect.scoped)

  return yield* Effect.withRandom(
    Effect.forEach(Array.from({ length: rounds }), (_, at) => round(at)),
    Random.make(seed),
  )
}, Effect.scoped)
