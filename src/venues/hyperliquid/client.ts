/** Puts one account's client together. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { TypedDataSigner } from "../../crypto/Secret.js"
import { OrderJournal } from "../../trading/OrderJournal.js"
import { type Access, makeAccess, toWireBuilder } from "./account/access.js"
import { type Margin, makeMargin } from "./account/margin.js"
import type { Connection } from "./connection.js"
import type { CheckedOptions } from "./options.js"
import { type Cancelling, makeCancelling } from "./orders/cancelling.js"
import { makePlacing, type Placing } from "./orders/placing.js"
import { makeRecentOrders } from "./orders/recentOrders.js"
import { makeSettling, type Settling } from "./orders/settling.js"
import { makeTimed, type Timed } from "./orders/timed.js"
import { makeRawActions, type RawActions } from "./raw.js"
import { makeReads, type Reads } from "./reads/clientReads.js"
import { makeAgents, makeRequests } from "./reads/requests.js"
import { makeAccount } from "./sending/account.js"
import { makeSender, type Sender } from "./sending/calls.js"
import type { SendContext } from "./sending/context.js"
import { Nonces } from "./sending/nonces.js"
import { makeRequestBudget } from "./sending/requestBudget.js"
import { makeVenueClock } from "./sending/stamp.js"
import { type NetworkName, zeroAddress } from "./signing.js"

/** What `HyperliquidTrader` sends through. It is no part of the client's API. */
export interface Engine {
  readonly context: SendContext
  readonly sender: Sender
}

/** The methods of `Hyperliquid`. */
export interface Service extends Reads, Placing, Cancelling, Timed, Settling, Margin, Access, RawActions {
  readonly network: NetworkName
  /** The account that trades: the `vaultAddress`, or else the `address`, or else the key's own. */
  readonly address: string
  /** The address of the key that signs. */
  readonly signer: string
  /** What `HyperliquidTrader` shares with this client. A wrapper keeps it by spreading the service. */
  readonly engine: () => Engine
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
  const clock = makeVenueClock(Effect.map(requests.venueTime({ user: zeroAddress }), ({ time }) => time))

  const lifeMillis = Math.ceil(Duration.toMillis(expiresAfter))
  const account = makeAccount(requests, agents, clock, {
    signer: signer.address,
    address: options.address,
    vaultAddress,
  })
  const recent = makeRecentOrders(lifeMillis)
  const reads = makeReads(connection, requests, agents, address, recent)
  const budgetOf = Effect.flatMap(account.tradedAccount, (address) => reads.requestBudget({ address }))

  let isClosed = false
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      isClosed = true
    }),
  )

  const context: SendContext = {
    connection,
    post: options.actionsOverSocket ? connection.post : connection.exchange,
    signer,
    network,
    masterAddress,
    vaultAddress,
    ...account,
    clock,
    builder: builder && toWireBuilder(builder),
    budget: yield* makeRequestBudget(budgetOf, address),
    recent,
    sentTwaps: new Set(),
    nextNonce: (atLeast) => nonces(`${network}:${signer.address}`, atLeast),
    lifeMillis,
    isClosed: () => isClosed,
    journal: yield* OrderJournal,
    owner: { venue: `hyperliquid:${network}`, account: address },
  }
  const sender = yield* makeSender(context)

  return {
    network,
    address,
    signer: signer.address,
    engine: () => ({ context, sender }),
    ...reads,
    ...makePlacing(context, sender),
    ...makeCancelling(context, sender),
    ...makeTimed(context, sender),
    ...makeSettling(sender),
    ...makeMargin(context, sender),
    ...makeAccess(context, sender),
    ...makeRawActions(sender, address),
  }
})
