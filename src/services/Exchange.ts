/** Everything that one account sends. A call succeeds when the mempool has it; `waitForTx` tells what it did. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { InvalidInput } from "../errors/InvalidInput.js"
import { traced } from "../internal/traced.js"
import type { Sent } from "../schema/Outcome.js"
import type { Address } from "../schema/Scalar.js"
import { checkRemoteTransfer, type Inputs, makePrepare, type Prepare, type RemoteTransfer } from "./exchange/actions.js"
import * as Info from "./Info.js"
import type { NonceStore } from "./NonceStore.js"
import { Signer } from "./Signer.js"
import { makePipeline, type Pipeline, type SendError, type SendOptions, type SignError } from "./sending/pipeline.js"

export type { RemoteTransfer, SendError, SendOptions, SignError }

type Actions = {
  readonly [Name in keyof Inputs]: (input: Inputs[Name], options?: SendOptions) => Effect.Effect<Sent, SendError>
}

/** The methods of `Exchange`. */
export interface Service extends Actions, Pipeline {
  /** The account that sends. */
  readonly address: Address
  /** Asks the gateway for a withdrawal. `fee` is the base units that it will take out of the amount. */
  readonly transferRemote: (
    transfer: RemoteTransfer,
    options?: SendOptions,
  ) => Effect.Effect<Sent & { readonly fee: bigint }, SendError>
  /** Each action as a message for `send` or `sign`, to put several into one transaction. */
  readonly prepare: Prepare
  /** Hands what `sign` gave to the mempool. */
  readonly broadcast: Info.Service["broadcastTxSync"]
  /** Waits for the transaction's block, and gives its order ids, fills and events. */
  readonly waitForTx: Info.Service["waitForTx"]
}

/** Trading, margin, the vault, referrals and transfers, for the `Signer`'s account. */
export class Exchange extends Context.Tag("effect-dango/Exchange")<Exchange, Service>() {}

/** Makes the service. */
export const make: Effect.Effect<Service, never, Info.Info | Signer | NonceStore> = Effect.gen(function* () {
  const info = yield* Info.Info
  const { address, userIndex } = yield* Signer
  const pipeline = yield* makePipeline
  const prepare = makePrepare(info, userIndex)

  const action =
    <Name extends keyof Inputs>(name: Name) =>
    (input: Inputs[Name], options?: SendOptions): Effect.Effect<Sent, SendError> =>
      Effect.flatMap(prepare[name](input), (message) => pipeline.send([message], options)).pipe(
        traced(`Exchange.${name}`),
      )

  const transferRemote: Service["transferRemote"] = Effect.fnUntraced(function* (transfer, options) {
    const { denom, remote } = yield* checkRemoteTransfer(transfer)
    const fee = yield* info.withdrawalFee(denom, remote)
    if (transfer.amount <= fee) {
      return yield* new InvalidInput({ field: "amount", reason: `must be more than the gateway's fee of ${fee}` })
    }
    return { ...(yield* pipeline.send([yield* prepare.transferRemote(transfer)], options)), fee }
  }, traced("Exchange.transferRemote"))

  return {
    address,
    depositMargin: action("depositMargin"),
    withdrawMargin: action("withdrawMargin"),
    submitOrder: action("submitOrder"),
    submitMarketOrder: action("submitMarketOrder"),
    submitLimitOrder: action("submitLimitOrder"),
    cancelOrder: action("cancelOrder"),
    batchUpdateOrders: action("batchUpdateOrders"),
    submitConditionalOrder: action("submitConditionalOrder"),
    cancelConditionalOrder: action("cancelConditionalOrder"),
    addLiquidity: action("addLiquidity"),
    removeLiquidity: action("removeLiquidity"),
    setReferral: action("setReferral"),
    setFeeShareRatio: action("setFeeShareRatio"),
    liquidate: action("liquidate"),
    transfer: action("transfer"),
    transferRemote,
    prepare,
    estimateGas: (messages) => pipeline.estimateGas(messages).pipe(traced("Exchange.estimateGas")),
    sign: (messages, options) => pipeline.sign(messages, options).pipe(traced("Exchange.sign")),
    send: (messages, options) => pipeline.send(messages, options).pipe(traced("Exchange.send")),
    broadcast: info.broadcastTxSync,
    waitForTx: info.waitForTx,
  }
})

/** The service for the `Signer` that is provided. It is built anew for each, so two accounts never share one. */
export const layer: Layer.Layer<Exchange, never, Info.Info | Signer | NonceStore> = Layer.fresh(
  Layer.effect(Exchange, make),
)
