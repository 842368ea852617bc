import { parseArgs } from "node:util"
import * as Either from "effect/Either"
import { InvalidInput } from "../../errors/InvalidInput.js"
import type { Options } from "./api.js"
import type { NodeFaults } from "./nodeFaults.js"
import { parseFlags } from "./parseFlags.js"

/** The text of `--help`. */
export const usage = `Usage: effect-dango-sandbox [options]

Serves a local Dango-compatible exchange: GraphQL at /graphql, REST, /ws, and the archive at /archive.
All state is in memory, and ends with the process.

  --port <number>         The port, or 0 for any free one (default 8080)
  --host <address>        The address to listen on (default 127.0.0.1)
  --blocks <instant|ms>   A block after each transaction, or every so many milliseconds (default 500)
  --chain-id <id>         (default sandbox-1)
  --price <pair=usd>      An index price, such as perp/ethusd=2500; can be repeated
  --fund <public key>     A funded account for an Ethereum address, or for a compressed secp256k1 key in
                          hex or base64; can be repeated. Without it, a throwaway key is made and printed
  --margin <usd>          Each account's perps margin (default 100000)
  --balance <usdc>        Each account's bank balance, in whole USDC (default 100000)
  --fault-rate <0 to 1>   The share of requests that go wrong (default 0)
  --node-fault-rate <0 to 1>
                          The share of requests that reach a lagging replica, and of blocks and
                          transactions that are 2 seconds late or lost (default 0)
  --seed <number>         The seed of those faults (default 1)
  --rate-limit            Answer 429 past 167 requests in 10 seconds
  --json                  Print one line of JSON once listening, for scripts
  -h, --help              Print this text`

/** What the command line asks for. */
export interface Flags {
  readonly help: boolean
  readonly json: boolean
  readonly host: string
  readonly port: number
  readonly publicKeys: ReadonlyArray<string>
  readonly margin: string
  readonly balance: bigint
  readonly options: Options
}

const parse = (args: ReadonlyArray<string>) =>
  parseArgs({
    args: [...args],
    options: {
      port: { type: "string", default: "8080" },
      host: { type: "string", default: "127.0.0.1" },
      blocks: { type: "string", default: "500" },
      "chain-id": { type: "string" },
      price: { type: "string", multiple: true, default: [] },
      fund: { type: "string", multiple: true, default: [] },
      margin: { type: "string", default: "100000" },
      balance: { type: "string", default: "100000" },
      "fault-rate": { type: "string", default: "0" },
      "node-fault-rate": { type: "string", default: "0" },
      seed: { type: "string", default: "1" },
      "rate-limit": { type: "boolean", default: false },
      json: { type: "boolean", default: false },
      help: { type: "boolean", short: "h", default: false },
    },
  }).values

const matching = (
  flag: string,
  text: string,
  pattern: RegExp,
  expected: string,
): Either.Either<string, InvalidInput> =>
  pattern.test(text)
    ? Either.right(text)
    : Either.left(new InvalidInput({ field: `--${flag}`, reason: `expected ${expected}` }))

const whole = (flag: string, text: string) => matching(flag, text, /^\d{1,15}$/, "a whole number")

const share = (flag: string, text: string) =>
  Either.map(matching(flag, text, /^(0?\.\d+|0|1(\.0+)?)$/, "a number from 0 to 1"), Number)

const everyNodeFault = (rate: number, seed: number): NodeFaults => {
  const late = { rate, lag: "2 seconds" } as const
  return { seed, replica: late, lateBlocks: late, lostBlocks: rate, lateTransactions: late, lostTransactions: rate }
}

/** Reads the command line. */
export const readFlags = (args: ReadonlyArray<string>): Either.Either<Flags, InvalidInput> =>
  Either.gen(function* () {
    const values = yield* parseFlags(args, parse)
    const blocks = yield* matching("blocks", values.blocks, /^(instant|[1-9]\d{0,8})$/, "instant, or milliseconds")
    const rate = yield* share("fault-rate", values["fault-rate"])
    const nodeRate = yield* share("node-fault-rate", values["node-fault-rate"])
    const seed = Number(yield* whole("seed", values.seed))
    const prices = yield* Either.all(
      values.price.map((price) => matching("price", price, /^[^=]+=[^=]+$/, "a pair and a price, as perp/ethusd=2500")),
    )
    return {
      help: values.help,
      json: values.json,
      host: values.host,
      port: Number(yield* whole("port", values.port)),
      publicKeys: values.fund,
      margin: values.margin,
      balance: BigInt(yield* whole("balance", values.balance)) * 1_000_000n,
      options: {
        blocks: blocks === "instant" ? blocks : { every: Number(blocks) },
        chainId: values["chain-id"],
        prices: Object.fromEntries(prices.map((price) => price.split("="))),
        faults: { rate, seed },
        nodeFaults: nodeRate === 0 ? undefined : everyNodeFault(nodeRate, seed),
        rateLimit: values["rate-limit"],
      },
    }
  })
