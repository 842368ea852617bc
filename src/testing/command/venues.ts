/** Each venue's sandbox, started as the flags ask. */
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { hashOf } from "../dango/chain/canonical.js"
import * as HyperliquidSandbox from "../HyperliquidSandbox.js"
import * as Sandbox from "../Sandbox.js"
import type { Flags } from "./flags.js"
import { type Holder, holdersOf } from "./holders.js"
import { openingTicks, ticksOf } from "./market.js"

const keyLines = (privateKey: string | undefined): Array<string> =>
  privateKey === undefined ? [] : [`Its throwaway private key, for this sandbox only: ${privateKey}`]

const announce = ({ json }: Flags, facts: object, lines: ReadonlyArray<string>): Effect.Effect<void> =>
  Console.log(json ? JSON.stringify(facts) : lines.join("\n"))

const dangoKey = ({ ethereumAddress, publicKey }: Holder): Pick<Sandbox.NewAccount, "key" | "keyHash"> =>
  publicKey === undefined
    ? { key: { ethereum: ethereumAddress }, keyHash: hashOf(ethereumAddress) }
    : { key: { secp256k1: Buffer.from(publicKey).toString("base64") }, keyHash: hashOf(publicKey) }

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
  const options = { network, blocks, prices, faults: { rate: flags.faultRate, seed }, rateLimit }
  return Effect.gen(function* () {
    const sandbox = yield* HyperliquidSandbox.HyperliquidSandbox
    const accounts = yield* Effect.forEach(yield* holdersOf(flags.fund), ({ ethereumAddress: address, privateKey }) =>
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
