/** Everything that one account sends. A call succeeds when the mempool has it; `waitForTx` tells what it did. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../errors/InvalidInput.js"
import type { StoreError } from "../errors/request.js"
import { oncePer } from "../internal/oncePer.js"
import { orDefault } from "../internal/orDefault.js"
import { traced } from "../internal/traced.js"
import type { Message } from "../schema/dango/Message.js"
import type { Sent } from "../schema/dango/Outcome.js"
import type { Address } from "../schema/dango/Scalar.js"
import * as OrderJournal from "../trading/OrderJournal.js"
import { checkRemoteTransfer, type Inputs, makePrepare, type Prepare, type RemoteTransfer } from "./exchange/actions.js"
import * as Info from "./Info.js"
import { NonceStore } from "./NonceStore.js"
import { Signer } from "./Signer.js"
import { awaitOwnTxs, type Settled, settleOpenTxs } from "./sending/earlierTxs.js"
import type { SendError, SendOptions, SignError } from "./sending/sendInputs.js"
import { makeSending, type Sends } from "./sending/sends.js"

export type { RemoteTransfer, SendError, SendOptions, Settled, SignError }

type Actions = {
  readonly [Name in keyof Inputs]: (input: Inputs[Name], options?: SendOptions) => Effect.Effect<Sent, SendError>
}

/** The methods of `Exchange`. */
export interface Service extends Actions {
  /** The account that sends. */
  readonly address: Address
  /** Asks the gateway for a withdrawal. `fee` is the base units that it will take out of the amount. */
  readonly transferRemote: (
    transfer: RemoteTransfer,
    options?: SendOptions,
  ) => Effect.Effect<Sent & { readonly fee: bigint }, SendError>
  /** Each action as a message for `send` or `sign`, to put several into one transaction. */
  readonly prepare: Prepare
  /** Simulates messages, and gives the gas that they used plus 770,000 for the signature. */
  readonly estimateGas: (messages: ReadonlyArray<Message>) => Effect.Effect<number, SignError>
  /** Simulates, unless given a `gasLimit`, and signs with the next nonce. It broadcasts nothing. */
  readonly sign: (messages: ReadonlyArray<Message>, options?: SendOptions) => Effect.Effect<Sent, SignError>
  /** Simulates, signs and broadcasts messages given in wire form, as one transaction. */
  readonly send: (messages: ReadonlyArray<Message>, options?: SendOptions) => Effect.Effect<Sent, SendError>
  /** Hands what `sign` gave to the mempool. */
  readonly broadcast: Info.Service["broadcastTxSync"]
  /** Waits for the transaction's block, and gives its order ids, fills and events. */
  readonly waitForTx: Info.Service["waitForTx"]
  /** What `settleOpen`, `awaitSends` and a `Trader` work on. A wrapper keeps it by spreading the service. */
  readonly sends: Sends
}

/** Trading, margin, the vault, referrals and transfers, for the `Signer`'s account. */
export class Exchange extends Context.Tag("effect-dango/Exchange")<Exchange, Service>() {}

/** Makes the service. An `OrderJournal` that you provide to it replaces the one in memory. */
export const make: Effect.Effect<Service, never, Info.Info | Signer | NonceStore | Scope.Scope> = Effect.gen(
  function* () {
    const [info, signer] = [yield* Info.Info, yield* Signer]
    const journal = yield* Effect.provide(
      OrderJournal.OrderJournal,
      orDefault(OrderJournal.OrderJournal, OrderJournal.layer),
    )
    const sending = yield* makeSending(journal)
    const prepare = makePrepare(info, signer.userIndex)

    const action =
      <Name extends keyof Inputs>(name: Name) =>
      (input: Inputs[Name], options?: SendOptions): Effect.Effect<Sent, SendError> =>
        sending
          .send(
            Effect.map(prepare[name](input), (message) => [message]),
            options,
          )
          .pipe(traced(`Exchange.${name}`))

    const transferRemote: Service["transferRemote"] = Effect.fnUntraced(function* (transfer, options) {
      let fee = 0n
      const messages = Effect.gen(function* () {
        const { denom, remote } = yield* checkRemoteTransfer(transfer)
        fee = yield* info.withdrawalFee(denom, remote)
        if (transfer.amount > fee) return [yield* prepare.transferRemote(transfer)]
        return yield* new InvalidInput({ field: "amount", reason: `must be more than the gateway's fee of ${fee}` })
      })
      return { ...(yield* sending.send(messages, options)), fee }
    }, traced("Exchange.transferRemote"))

    return {
      address: signer.address,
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
      estimateGas: (messages) => sending.estimateGas(messages).pipe(traced("Exchange.estimateGas")),
      sign: (messages, options) => sending.sign(messages, options).pipe(traced("Exchange.sign")),
      send: (messages, options) => sending.send(Effect.succeed(messages), options).pipe(traced("Exchange.send")),
      broadcast: sending.broadcast,
      waitForTx: sending.waitForTx,
      sends: sending.sends,
    }
  },
)

/** The service for the `Signer` that is provided. It is built anew for each, so two accounts never share one. */
export const layer: Layer.Layer<Exchange, never, Info.Info | Signer | NonceStore> = oncePer(
  Effect.all([Info.Info, Signer, NonceStore]),
  Layer.scoped(Exchange, make),
)

/**
 * Lists the account's keyed sends that the journal has as open, such as those of a process that died, and waits
 * until each has run or is proved never to. One that a node has lost is sent again, unless it has expired.
 */
export const settleOpen: Effect.Effect<ReadonlyArray<Settled>, InvalidInput | StoreError, Exchange> = Effect.flatMap(
  Exchange,
  ({ sends }) => settleOpenTxs(sends).pipe(traced("Exchange.settleOpen")),
)

/** Waits until every earlier send of this client has run or no longer can, an interrupted one too. */
export const awaitSends: Effect.Effect<void, SignError, Exchange> = Effect.flatMap(Exchange, ({ sends }) =>
  awaitOwnTxs(sends).pipe(traced("Exchange.awaitSends")),
)
