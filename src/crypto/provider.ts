/** Asking an EIP-1193 provider: https://eips.ethereum.org/EIPS/eip-1193 */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { SigningError } from "../errors/keys.js"
import { Address } from "../schema/Scalar.js"
import type { TypedData } from "./eip712.js"
import { foreignError } from "./foreignError.js"
import { trySigning } from "./makeSecret.js"

/** An EIP-1193 provider, such as `window.ethereum`. */
export interface Provider {
  request(call: { readonly method: string; readonly params?: unknown }): Promise<unknown>
}

const call = (provider: Provider, method: string, params?: unknown): Effect.Effect<unknown, SigningError> =>
  Effect.tryPromise({
    try: async () => {
      const answer = await provider.request(params === undefined ? { method } : { method, params })
      // Some wallets answer with the whole JSON-RPC reply, a refusal included.
      if (Predicate.hasProperty(answer, "error") && answer.error) throw answer.error
      return Predicate.hasProperty(answer, "result") ? answer.result : answer
    },
    catch: foreignError("wallet"),
  })

export const selectedAccount = (provider: Provider): Effect.Effect<Address, SigningError> =>
  Effect.flatMap(call(provider, "eth_requestAccounts"), (accounts) =>
    Either.fromOption(
      Array.isArray(accounts) ? Schema.decodeUnknownOption(Address)(accounts[0]) : Option.none(),
      () => new SigningError({ reason: "Failed", message: "The wallet shared no account. Unlock it and try again." }),
    ),
  )

/** Many wallets sign only for the network they are on. One that cannot switch is still asked to sign. */
const switchNetwork = (provider: Provider, chainId: number): Effect.Effect<unknown, SigningError> =>
  call(provider, "eth_chainId").pipe(
    Effect.flatMap((current) =>
      Number(current) === chainId
        ? Effect.void
        : call(provider, "wallet_switchEthereumChain", [{ chainId: `0x${chainId.toString(16)}` }]),
    ),
    Effect.catchIf(
      (error) => error.reason !== "Refused",
      () => Effect.void,
    ),
  )

/** A user who refuses to switch networks is not asked to sign. */
export const requestSignature = Effect.fnUntraced(function* (
  provider: Provider,
  address: Address,
  typedData: TypedData,
): Effect.fn.Return<unknown, SigningError> {
  const text = yield* trySigning(() =>
    JSON.stringify(typedData, (_, value: unknown) => (typeof value === "bigint" ? value.toString() : value)),
  )
  const { chainId } = typedData.domain
  if (chainId !== undefined) yield* switchNetwork(provider, Number(chainId))
  return yield* call(provider, "eth_signTypedData_v4", [address, text])
})
