/** Starts a venue's sandbox as the flags ask: its accounts, its market and its server. */
import { secp256k1 } from "@noble/curves/secp256k1.js"
import * as Arr from "effect/Array"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Record from "effect/Record"
import * as Stream from "effect/Stream"
import { ethereumAddress, ethereumIdentity, type Identity, secp256k1Identity } from "../crypto/publicKey.js"
import { InvalidInput } from "../errors/InvalidInput.js"
import { Address } from "../schema/dango/Scalar.js"
import { randomWalk, type Tick, usualPrices } from "../simulation/engine/ticks.js"
import * as Recording from "../simulation/Recording.js"
import { timedTicks } from "../simulation/recording/ticks.js"
import * as HyperliquidSandbox from "../testing/HyperliquidSandbox.js"
import * as Sandbox from "../testing/Sandbox.js"
import { symbolOf } from "../venues/dango/feed/dangoClient.js"
import type { Flags } from "./sandboxFlags.js"

/** Someone to fund. One who was named by an address has no public key, and only a throwaway has a private one. */
interface Holder {
  readonly address: Address
  readonly publicKey?: Uint8Array
  readonly privateKey?: string
}

const holderOfPoint = (publicKey: Uint8Array): Holder => ({ address: ethereumAddress(publicKey), publicKey })

/** The text is never echoed, since a private key may have been given by mistake. */
const holderOf = (text: string): Either.Either<Holder, InvalidInput> => {
  if (/^0x[0-9a-f]{40}$/i.test(text)) return Either.right({ address: Address.to.make(text.toLowerCase()) })
  const point = /^(0x)?[0-9a-f]{66}$/i.test(text) ? Buffer.from(text.slice(-66), "hex") : Buffer.from(text, "base64")
  const reason = "expected an Ethereum address, or a compressed secp256k1 public key (33 bytes) in hex or base64"
  return secp256k1.utils.isValidPublicKey(point, true)
    ? Either.right(holderOfPoint(point))
    : Either.left(new InvalidInput({ field: "--fund", reason }))
}

/** Those that `--fund` names, or else one with a throwaway key. */
const holdersOf = (texts: ReadonlyArray<string>): Either.Either<ReadonlyArray<Holder>, InvalidInput> => {
  if (texts.length > 0) return Either.all(texts.map(holderOf))
  const { secretKey, publicKey } = secp256k1.keygen()
  return Either.right([{ ...holderOfPoint(publicKey), privateKey: Buffer.from(secretKey).toString("hex") }])
}

type Ticks = Stream.Stream<Tick, InvalidInput>

const blameFlag = ({ message }: Error): InvalidInput => new InvalidInput({ field: "--replay", reason: message })

const recorded = ({ replay }: Flags): Stream.Stream<Recording.Event, InvalidInput> =>
  Stream.mapError(
    Recording.merge(
      ...replay.map(({ path, symbol }) => Recording.fromFile(path, { symbol: symbol && symbolOf(symbol) })),
    ),
    blameFlag,
  )

/** Each recorded market's first price, so that no client sees it jump there. */
const openingTicks = (flags: Flags): Ticks =>
  Stream.runCollect(Stream.take(timedTicks(recorded(flags)), 1_000)).pipe(
    Effect.filterOrFail(
      (ticks) => flags.replay.length === 0 || ticks.length > 0,
      () => new InvalidInput({ field: "--replay", reason: "the recording has no prices" }),
    ),
    Effect.map((ticks) => Arr.dedupeWith(ticks, (a, b) => a.symbol === b.symbol)),
    Stream.fromIterableEffect,
    Stream.map(({ symbol, price }) => ({ symbol, price })),
  )

/** They never end, and there are none unless the flags say so. */
const ticksOf = (flags: Flags): Ticks => {
  const { moving, prices, seed, volatility, replay, speed } = flags
  if (moving) return randomWalk({ prices: { ...usualPrices, ...Record.mapKeys(prices, symbolOf) }, seed, volatility })
  if (replay.length === 0) return Stream.never
  const afterwards = Effect.zipRight(Console.error("The recording has ended. Prices stay as they are."), Effect.never)
  return Stream.concat(Recording.ticks(recorded(flags), { speed }), afterwards)
}

const keyLines = (privateKey: string | undefined): Array<string> =>
  privateKey === undefined ? [] : [`Its throwaway private key, for this sandbox only: ${privateKey}`]

const announce = ({ json }: Flags, facts: object, lines: ReadonlyArray<string>): Effect.Effect<void> =>
  Console.log(json ? JSON.stringify(facts) : lines.join("\n"))

const dangoKey = ({ address, publicKey }: Holder): Identity =>
  publicKey === undefined ? ethereumIdentity(address) : secp256k1Identity(publicKey)

const everyNodeFault = (rate: number, seed: number): Sandbox.NodeFaults => {
  const late = { rate, lag: "2 seconds" } as const
  return { seed, replica: late, lateBlocks: late, lostBlocks: rate, lateTransactions: late, lostTransactions: rate }
}

type Server = (flags: Flags) => Effect.Effect<void, InvalidInput | Sandbox.ListenError>

const dango: Server = (flags) => {
  const { host, port, margin, seed, prices, chainId, rateLimit, blocks = { every: 500 }, nodeFaultRate } = flags
  const options = { blocks, chainId, prices, faults: { rate: flags.faultRate, seed }, rateLimit }
  return Effect.gen(function* () {
    const sandbox = yield* Sandbox.Sandbox
    const accounts = yield* Effect.forEach(yield* holdersOf(flags.fund), (holder) =>
      Effect.map(
        sandbox.createAccount({ ...dangoKey(holder), margin, balance: BigInt(flags.balance) * 1_000_000n }),
        (account) => ({ ...account, ...dangoKey(holder), privateKey: holder.privateKey }),
      ),
    )
    yield* Sandbox.moveMarket(openingTicks(flags))
    // Only now, so that the replica starts with the accounts that are announced.
    if (nodeFaultRate > 0) yield* Sandbox.setNodeFaults(everyNodeFault(nodeFaultRate, seed))
    const served = yield* Sandbox.serve({ host, port })
    yield* announce(flags, { ...served, chainId: sandbox.chainId, accounts }, [
      `Listening on ${served.url} (chain ${sandbox.chainId}, archive at ${served.archiveUrl})`,
      ...accounts.flatMap(({ address, userIndex, privateKey }) => [
        `Account ${address} (user ${userIndex}) has ${margin} USD of margin`,
        ...keyLines(privateKey),
      ]),
    ])
    yield* Sandbox.moveMarket(ticksOf(flags))
  }).pipe(Effect.scoped, Effect.provide(Sandbox.layer(options)))
}

const hyperliquid: Server = (flags) => {
  const { host, port, margin, balance: spot, volume, seed, prices, network, rateLimit, blocks } = flags
  const history = flags.hasHistory ? { seed } : undefined
  const options = { network, blocks, prices, history, faults: { rate: flags.faultRate, seed }, rateLimit }
  return Effect.gen(function* () {
    const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
    const accounts = yield* Effect.forEach(yield* holdersOf(flags.fund), ({ address, privateKey }) =>
      Effect.as(sandbox.fund(address, { margin, spot, volume }), {
        address,
        privateKey: privateKey && `0x${privateKey}`,
      }),
    )
    yield* HyperliquidSandbox.moveMarket(openingTicks(flags))
    const served = yield* HyperliquidSandbox.serve({ host, port })
    yield* announce(flags, { ...served, network: sandbox.network, accounts }, [
      `Listening on ${served.url} (Hyperliquid, ${sandbox.network} signatures, socket at ${served.wsUrl})`,
      ...accounts.flatMap(({ address, privateKey }) => [
        `Account ${address} has ${margin} USD of margin`,
        ...keyLines(privateKey),
      ]),
    ])
    yield* HyperliquidSandbox.moveMarket(ticksOf(flags))
  }).pipe(Effect.scoped, Effect.provide(HyperliquidSandbox.layer(options)))
}

/** Serves the sandbox that the flags ask for, until it is interrupted. */
export const serveVenue: Server = (flags) => (flags.venue === "dango" ? dango : hyperliquid)(flags)
