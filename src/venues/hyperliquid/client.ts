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
import { makeRecentOrders } from "./orders/recent.js"
import { makeSettling, type Settling } from "./orders/settling.js"
import { makeTimed, type Timed } from "./orders/timed.js"
import { makeAgents } from "./reads/agents.js"
import { makeReads, type Reads } from "./reads/all.js"
import { makeRequests } from "./reads/requests.js"
import { makeAccount } from "./sending/account.js"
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
  const clock = makeVenueClock(Effect.map(requests.venueTime({ user: zeroAddress }), ({ time }) => time))

  const context: SendContext = {
    connection,
    post: options.actionsOverSocket ? connection.post : connection.exchange,
    signer,
    network,
    masterAddress,
    vaultAddress,
    ...makeAccount(requests, agents, clock, { signer: signer.address, address: options.address, vaultAddress }),
    clock,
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
