#!/usr/bin/env node
import { secp256k1 } from "@noble/curves/secp256k1.js"
import * as Cause from "effect/Cause"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { InvalidInput } from "../errors/InvalidInput.js"
import { hashOf } from "./dango/chain/canonical.js"
import { type Flags, readFlags, usage } from "./dango/flags.js"
import * as Sandbox from "./Sandbox.js"

type Holder = Pick<Sandbox.NewAccount, "key" | "keyHash"> & { readonly privateKey?: string }

const holderOfPoint = (point: Uint8Array): Holder => ({
  key: { secp256k1: Buffer.from(point).toString("base64") },
  keyHash: hashOf(point),
})

/** The text is never echoed, since a private key may have been given by mistake. */
const holderOf = (text: string): Either.Either<Holder, InvalidInput> => {
  if (/^0x[0-9a-f]{40}$/i.test(text)) {
    return Either.right({ key: { ethereum: text.toLowerCase() }, keyHash: hashOf(text.toLowerCase()) })
  }
  const point = /^(0x)?[0-9a-f]{66}$/i.test(text) ? Buffer.from(text.slice(-66), "hex") : Buffer.from(text, "base64")
  const reason = "expected an Ethereum address, or a compressed secp256k1 public key (33 bytes) in hex or base64"
  return secp256k1.utils.isValidPublicKey(point, true)
    ? Either.right(holderOfPoint(point))
    : Either.left(new InvalidInput({ field: "--fund", reason }))
}

const throwawayHolder = (): Holder => {
  const { secretKey, publicKey } = secp256k1.keygen()
  return { ...holderOfPoint(publicKey), privateKey: Buffer.from(secretKey).toString("hex") }
}

const serve = Effect.fnUntraced(function* ({ host, port, json, publicKeys, margin, balance }: Flags) {
  const sandbox = yield* Sandbox.Sandbox
  const holders = publicKeys.length === 0 ? [throwawayHolder()] : yield* Either.all(publicKeys.map(holderOf))
  const accounts = yield* Effect.forEach(holders, (holder) =>
    Effect.map(sandbox.createAccount({ key: holder.key, keyHash: holder.keyHash, margin, balance }), (account) => ({
      ...account,
      ...holder,
    })),
  )
  const served = yield* Sandbox.serve({ host, port })
  const lines = [
    `Listening on ${served.url} (chain ${sandbox.chainId}, archive at ${served.archiveUrl})`,
    ...accounts.flatMap(({ address, userIndex, privateKey }) => [
      `Account ${address} (user ${userIndex}) has ${margin} USD of margin`,
      ...(privateKey === undefined ? [] : [`Its throwaway private key, for this sandbox only: ${privateKey}`]),
    ]),
  ]
  yield* Console.log(json ? JSON.stringify({ ...served, chainId: sandbox.chainId, accounts }) : lines.join("\n"))
  return yield* Effect.never
})

const main = Effect.flatMap(readFlags(process.argv.slice(2)), (flags) =>
  flags.help ? Console.log(usage) : serve(flags).pipe(Effect.scoped, Effect.provide(Sandbox.layer(flags.options))),
)

const stop = new AbortController()
process.once("SIGINT", () => stop.abort()).once("SIGTERM", () => stop.abort())

const exit = await Effect.runPromiseExit(main, { signal: stop.signal })
if (Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause)) {
  const error = Option.getOrUndefined(Cause.failureOption(exit.cause))
  const isUsage = error?._tag === "InvalidInput"
  console.error(`${error?.message ?? Cause.pretty(exit.cause)}${isUsage ? "\nSee effect-dango-sandbox --help" : ""}`)
  process.exitCode = isUsage ? 2 : 1
}
