/** The flags of `effect-dango-sandbox`. */
import { parseArgs } from "node:util"
import * as Either from "effect/Either"
import { helpFlags, matching, oneOf, parseFlags, type UsageError, wrongUsage } from "./flags.js"

/** The text of `--help`. */
export const usage = `Usage: effect-dango-sandbox [options]

Serves a local exchange. All state is in memory, and ends with the process.

  --venue <name>          dango (default): GraphQL at /graphql, REST, /ws, and the archive at /archive
                          hyperliquid: /exchange, /info and /ws
  --port <number>         The port, or 0 for any free one (default 8080)
  --host <address>        The address to listen on (default 127.0.0.1)
  --blocks <instant|ms>   A block after each transaction, or every so many milliseconds
                          (default 500 on Dango, instant on Hyperliquid)
  --price <market=usd>    A starting price, such as perp/ethusd=2500 on Dango or ETH=2500 on Hyperliquid;
                          can be repeated
  --moving                Move every price each second in a random walk, with takers, so that orders fill
  --volatility <share>    The usual size of one such move, up to 0.1 (default 0.001)
  --replay <symbol=file>  Move a market as a file of candles or a recording does, such as ETH=eth-1m.csv;
                          can be repeated. A recording needs no symbol
  --speed <factor>        How many times as fast as it was recorded (default 1)
  --fund <public key>     A funded account for an Ethereum address, or for a compressed secp256k1 key in
                          hex or base64; can be repeated. Without it, a throwaway key is made and printed
  --margin <usd>          Each account's perps margin (default 100000)
  --balance <usdc>        Each account's bank or spot balance, in whole USDC (default 100000)
  --fault-rate <0 to 1>   The share of requests that go wrong (default 0)
  --seed <number>         The seed of the faults, the walk and the past (default 1)
  --rate-limit            Enforce the venue's rate limits
  --json                  Print one line of JSON once listening, for scripts
  --version               Print the version
  -h, --help              Print this text

Dango only:
  --chain-id <id>         (default sandbox-1)
  --node-fault-rate <0 to 1>
                          The share of requests that reach a lagging replica, and of blocks and
                          transactions that are 2 seconds late or lost (default 0)

Hyperliquid only:
  --network <name>        Whose signatures it takes: testnet (default) or mainnet
  --volume <usd>          Each account's past volume; scheduleCancel needs 1000000 (default 0)
  --no-history            Start with no past candles or funding. By default each market has a seeded
                          past, except under --replay

Examples:
  effect-dango-sandbox --venue hyperliquid --moving
  effect-dango-sandbox --replay ETH=eth-1m.csv --speed 60`

/** What the command line asks for. */
export interface Flags {
  readonly help: boolean
  readonly version: boolean
  readonly json: boolean
  readonly venue: "dango" | "hyperliquid"
  readonly host: string
  readonly port: number
  readonly blocks: "instant" | { readonly every: number } | undefined
  readonly prices: Readonly<Record<string, string>>
  readonly moving: boolean
  readonly volatility: number | undefined
  readonly replay: ReadonlyArray<{ readonly symbol: string | undefined; readonly path: string }>
  readonly speed: number
  readonly fund: ReadonlyArray<string>
  readonly margin: string
  /** Whole USDC. */
  readonly balance: string
  readonly faultRate: number
  readonly seed: number
  readonly rateLimit: boolean
  readonly chainId: string | undefined
  readonly nodeFaultRate: number
  readonly network: "mainnet" | "testnet"
  readonly volume: string | undefined
  readonly hasHistory: boolean
}

const parse = (args: Array<string>) =>
  parseArgs({
    args,
    options: {
      venue: { type: "string", default: "dango" },
      network: { type: "string" },
      volume: { type: "string" },
      "no-history": { type: "boolean" },
      moving: { type: "boolean", default: false },
      volatility: { type: "string" },
      replay: { type: "string", multiple: true, default: [] },
      speed: { type: "string" },
      port: { type: "string", default: "8080" },
      host: { type: "string", default: "127.0.0.1" },
      blocks: { type: "string" },
      "chain-id": { type: "string" },
      price: { type: "string", multiple: true, default: [] },
      fund: { type: "string", multiple: true, default: [] },
      margin: { type: "string", default: "100000" },
      balance: { type: "string", default: "100000" },
      "fault-rate": { type: "string", default: "0" },
      "node-fault-rate": { type: "string" },
      seed: { type: "string", default: "1" },
      "rate-limit": { type: "boolean", default: false },
      json: { type: "boolean", default: false },
      ...helpFlags,
    },
  }).values

const whole = (flag: string, text: string) => matching(flag, text, /^\d{1,15}$/, "a whole number")

const share = (flag: string, text: string) =>
  Either.map(matching(flag, text, /^(0?\.\d+|0|1(\.0+)?)$/, "a number from 0 to 1"), Number)

const blocksOf = (text: string): Either.Either<Flags["blocks"], UsageError> =>
  Either.map(matching("blocks", text, /^(instant|[1-9]\d{0,8})$/, "instant, or milliseconds"), (blocks) =>
    blocks === "instant" ? blocks : { every: Number(blocks) },
  )

// A path may have an equals sign of its own, as in `data/day=1/eth.jsonl`.
const replayOf = (text: string): Flags["replay"][number] => {
  const [, symbol, path = text] = /^((?:perp\/)?[\w:-]+)=(.+)$/s.exec(text) ?? []
  return { symbol, path }
}

/** Reads the command line. */
export const readFlags = (args: ReadonlyArray<string>): Either.Either<Flags, UsageError> =>
  Either.gen(function* () {
    const values = yield* parseFlags(args, parse)
    const venue = yield* oneOf("venue", values.venue, "dango", "hyperliquid")
    const needs = [
      ["chain-id", "--venue dango", venue === "dango"],
      ["node-fault-rate", "--venue dango", venue === "dango"],
      ["network", "--venue hyperliquid", venue === "hyperliquid"],
      ["volume", "--venue hyperliquid", venue === "hyperliquid"],
      ["no-history", "--venue hyperliquid", venue === "hyperliquid"],
      ["volatility", "--moving", values.moving],
      ["speed", "--replay", values.replay.length > 0],
    ] as const
    for (const [flag, needed, isMet] of needs) {
      if (values[flag] !== undefined && !isMet) yield* wrongUsage(`--${flag}`, `needs ${needed}`)
    }
    if (values.moving && values.replay.length > 0) yield* wrongUsage("--replay", "cannot go with --moving")
    const example = `a market and a price, as ${venue === "dango" ? "perp/ethusd" : "ETH"}=2500`
    const prices = yield* Either.all(values.price.map((price) => matching("price", price, /^[^=]+=[^=]+$/, example)))
    const { help, version, json, host, moving, volatility, fund, margin, volume } = values
    return {
      help,
      version,
      json,
      venue,
      host,
      moving,
      fund,
      margin,
      volume,
      // A made-up past would not end at the price where the recording begins.
      hasHistory: !values["no-history"] && values.replay.length === 0,
      port: Number(yield* whole("port", values.port)),
      blocks: values.blocks === undefined ? undefined : yield* blocksOf(values.blocks),
      prices: Object.fromEntries(prices.map((price) => price.split("="))),
      volatility:
        volatility === undefined
          ? undefined
          : Number(yield* matching("volatility", volatility, /^(0|0?\.(0\d*|10*))$/, "a number from 0 to 0.1")),
      replay: values.replay.map(replayOf),
      speed: Number(
        yield* matching("speed", values.speed ?? "1", /^(?=.*[1-9])\d{0,9}\.?\d{1,9}$/, "a number above 0"),
      ),
      balance: yield* whole("balance", values.balance),
      faultRate: yield* share("fault-rate", values["fault-rate"]),
      seed: Number(yield* whole("seed", values.seed)),
      rateLimit: values["rate-limit"],
      chainId: values["chain-id"],
      nodeFaultRate: yield* share("node-fault-rate", values["node-fault-rate"] ?? "0"),
      network: yield* oneOf("network", values.network ?? "testnet", "testnet", "mainnet"),
    }
  })
