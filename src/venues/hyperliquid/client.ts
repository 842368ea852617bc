/** Puts one account's client together. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { TypedDataSigner } from "../../crypto/Secret.js"
import { singleFlight } from "../../internal/shared.js"
import { OrderJournal } from "../../trading/OrderJournal.js"
import { type Access, makeAccess, toWireBuilder } from "./account/access.js"
import { type Margin, makeMargin } from "./account/margin.js"
import { refuse } from "./arguments.js"
import type { Connection } from "./connection.js"
import type { CheckedOptions } from "./options.js"
import { type Cancelling, makeCancelling } from "./orders/cancelling.js"
import { makePlacing, type Placing } from "./orders/placing.js"
import { makeRecentOrders } from "./orders/recent.js"
import { makeSettling, type Settling } from "./orders/settling.js"
import { makeTimed, type Timed } from "./orders/timed.js"
import { makeAgents } from "./reads/agents.js"
import { makeReads, type Reads } from "./reads/all.js"
import { makeRequests } from "./reads/requests.js"
import type { SendContext } from "./sending/context.js"
import { Nonces } from "./sending/nonces.js"
import { makeSender, type Sender } from "./sending/sender.js"
import { makeVenueClock } from "./sending/venueClock.js"
import { type NetworkName, zeroAddress } from "./signing/sign.js"

/** What `HyperliquidTrader` shares with the client. */
export interface Internals extends SendContext {
  /** How many calls have placed or modified orders. */
  readonly orderCalls: () => number
}

export const internals: unique symbol = Symbol.for("effect-dango/Hyperliquid/internals")

/** The methods of `Hyperliquid`. */
export interface Service extends Reads, Placing, Cancelling, Timed, Settling, Margin, Access {
  readonly network: NetworkName
  /** The account that trades: the `vaultAddress`, or else the `address`, or else the key's own. */
  readonly address: string
  /** The address of the key that signs. */
  readonly signer: string
  /** @hidden */
  readonly [internals]: () => Internals
}

export const makeClient = Effect.fnUntraced(function* (
  connection: Connection,
  signer: TypedDataSigner,
  options: CheckedOptions,
): Effect.fn.Return<Service, never, Nonces | OrderJournal | Scope.Scope> {
  const { network, vaultAddress, builder, expiresAfter = Duration.seconds(15) } = options
  const masterAddress = options.address ?? signer.address
  const address = vaultAddress ?? masterAddress
  const requests = makeRequests(connection.info)
  const agents = makeAgents(requests)
  const nonces = yield* Nonces

  // Searching an account that the orders do not land on would find none, and that would pass for proof.
  const signersAccount = agents.accountOf(signer.address).pipe(
    Effect.map((found) => found ?? options.address),
    // A server that does not tell roles still shows an account with money in it, which no agent has.
    Effect.catchTag("ClientError", (error) =>
      Effect.flatMap(requests.accountState({ user: address }), ({ marginSummary }) =>
        error.status === 422 && marginSummary.accountValue.value > 0n ? Effect.succeed(address) : error,
      ),
    ),
    singleFlight,
  )
  const knownAccount = vaultAddress === undefined ? signersAccount : Effect.succeed(vaultAddress)

  let isChecked = vaultAddress !== undefined || address === signer.address
  // An action names no account. With a wrong `address`, the reads would show one account while another is traded.
  const checkAccount = agents.accountOf(signer.address).pipe(
    Effect.catchIf(
      (error) => error._tag === "ClientError" && error.status === 422,
      () => Effect.succeed(address),
    ),
    Effect.flatMap((found) => {
      // A key that the venue does not know may yet be approved, for any account.
      isChecked = found === address
      if (isChecked || found === undefined) return Effect.void
      const reason = `is ${address}, but the key trades for ${found}. A sub-account or vault goes in vaultAddress`
      return refuse("address", reason)
    }),
    singleFlight,
  )

  const context: SendContext = {
    connection,
    post: options.actionsOverSocket ? connection.post : connection.exchange,
    signer,
    network,
    masterAddress,
    vaultAddress,
    knownAccount,
    tradedAccount: Effect.map(knownAccount, (found) => found ?? address),
    checkAccount: Effect.suspend(() => (isChecked ? Effect.void : checkAccount)),
    clock: makeVenueClock(Effect.map(requests.venueTime({ user: zeroAddress }), ({ time }) => time)),
    nextNonce: (atLeast) => nonces(`${network}:${signer.address}`, atLeast),
    lifeMillis: Math.ceil(Duration.toMillis(expiresAfter)),
    journal: yield* OrderJournal,
    owner: { venue: `hyperliquid:${network}`, account: address },
  }
  const sender = yield* makeSender(context)
  const recent = makeRecentOrders()
  let orderCalls = 0
  const counted: Sender = {
    ...sender,
    send: (call) => {
      orderCalls++
      return sender.send(call)
    },
  }

  return {
    network,
    address,
    signer: signer.address,
    [internals]: () => ({ ...context, orderCalls: () => orderCalls }),
    ...makeReads(connection, requests, agents, address),
    ...makePlacing(context, counted, recent, builder && toWireBuilder(builder)),
    ...makeCancelling(context, sender, recent),
    ...makeTimed(context, sender),
    ...makeSettling(context, sender, recent),
    ...makeMargin(context, sender),
    ...makeAccess(context, sender),
  }
})
