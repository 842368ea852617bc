import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { NameArg } from "../../../schema/arguments.js"
import { describe } from "../../../schema/input.js"
import { Json } from "../../../schema/Json.js"
import { Address } from "../../../schema/Scalar.js"
import { networkControls, trafficOf } from "../../net/controls.js"
import { MillisArg } from "../../net/faults.js"
import { check } from "../../net/inputs.js"
import type { Controls, Ledger, LedgerOrder } from "./api.js"
import { type Backend, routes } from "./backend.js"
import type { Chain } from "./chain.js"
import { approveAgent, findAgent, openOwned } from "./exchange/access.js"
import { FundsArg, PriceArg } from "./inputs.js"
import type { Market } from "./market.js"
import { printSigned } from "./numbers.js"
import { answerInfo, InfoRequest } from "./reads/info.js"
import type { OrderState } from "./records.js"
import { setPrice, tradeTo } from "./upkeep/house.js"
import type { Venue } from "./venue.js"
import { Action } from "./wire/actions.js"

const PriceOptionsArg = Schema.Struct({ oracle: Schema.optional(PriceArg) })

const refuse = (field: string, reason: string): Either.Either<never, InvalidInput> =>
  Either.left(new InvalidInput({ field, reason }))

const checkWire = <A, I>(schema: Schema.Schema<A, I>, name: string, json: Json): Either.Either<A, InvalidInput> =>
  check(Schema.compose(Json, schema, { strict: false }), name, json)

const toLedgerOrder = ({ order, status }: OrderState, height: number): LedgerOrder => ({
  height,
  user: order.user,
  coin: order.pairId,
  oid: Number(order.id),
  limitPx: printSigned(order.price),
  sz: printSigned(order.size),
  status,
})

/** The market of a coin that a caller named. */
const marketAt = ({ markets }: Venue, coin: string): Either.Either<Market, InvalidInput> => {
  const market = markets.get(coin)
  if (market !== undefined) return Either.right(market)
  return refuse("coin", `the listed coins are ${[...markets.keys()].join(", ")}, got ${describe(coin)}`)
}

/** Trades a coin's book to a price, and then a signed size near it, in a block of its own. */
export const tradeMarket = (
  chain: Chain,
  coin: string,
  price: bigint,
  size: bigint,
): Effect.Effect<void, InvalidInput> =>
  Effect.map(marketAt(chain.venue, coin), (market) => chain.transact(() => tradeTo(chain.venue, market, price, size)))

/** Every control of one sandbox. */
export const makeControls = ({ chain, replica, network, sockets }: Backend): Controls => {
  const { venue } = chain
  const fills: Array<Ledger["fills"][number]> = []
  const orders: Array<LedgerOrder> = []
  chain.committed.listen(({ height, ...block }) => {
    for (const { user, fill } of block.fills) fills.push({ user, height, ...fill })
    for (const change of block.orders) orders.push(toLedgerOrder(change, height))
  })

  const accountAt = (field: string, input: string): Either.Either<string, InvalidInput> =>
    Either.flatMap(check(Address, field, input), (address) =>
      venue.users.has(address)
        ? Either.right(address)
        : refuse(field, `there is no account at ${address}; fund it first`),
    )

  const open = (role: "subAccount" | "vault", field: string): Controls["createVault"] =>
    Effect.fnUntraced(function* (owner, input) {
      const name = yield* check(NameArg, "name", input)
      const address = yield* accountAt(field, owner)
      return openOwned(venue, { role, address, name }) ?? (yield* refuse("name", "is in use"))
    })

  return {
    network: venue.settings.network,
    ...networkControls(routes, network, sockets),

    fund: Effect.fnUntraced(function* (to, funds) {
      const address = yield* check(Address, "address", to)
      const { margin = 0n, spot = 0n, volume = 0n, unified } = yield* check(FundsArg, "funds", funds)
      if (findAgent(venue, address, chain.now) !== undefined) return yield* refuse("address", "is an agent's")
      chain.transact(() => {
        const user = venue.user(address)
        user.isUnified = unified ?? user.isUnified
        user.volume += volume
        const pooled = user.isUnified ? user.spot + spot : 0n
        user.spot += spot - pooled
        venue.addMargin(address, margin + pooled)
        if (margin + spot > 0n) venue.noteTransfer([address], margin + spot, { type: "deposit" })
      })
    }),
    approveAgent: Effect.fnUntraced(function* (address, agent, name = "") {
      const master = yield* accountAt("address", address)
      const agentAddress = yield* check(Address, "agent", agent)
      const agentName = yield* check(Schema.String, "name", name)
      const reply = chain.transact(() => approveAgent(venue, master, { agentAddress, agentName }))
      if (reply.status === "err") return yield* refuse("agent", reply.response)
    }),
    createSubAccount: open("subAccount", "master"),
    createVault: open("vault", "leader"),
    executeAs: Effect.fnUntraced(function* (address, posted) {
      const user = yield* accountAt("address", address)
      return chain.runUnsigned(user, yield* checkWire(Action, "action", posted), posted)
    }),
    info: Effect.fnUntraced(function* (input) {
      const request = yield* checkWire(InfoRequest, "request", input)
      chain.catchUp()
      return JSON.parse(JSON.stringify(answerInfo(chain, replica, request)))
    }),

    setPrice: Effect.fnUntraced(function* (coin, input, options = {}) {
      const market = yield* marketAt(venue, coin)
      const price = yield* check(PriceArg, "price", input)
      const { oracle } = yield* check(PriceOptionsArg, "options", options)
      chain.transact(() => setPrice(venue, market, price, oracle))
    }),

    makeBlock: Effect.sync(() => {
      chain.makeBlock()
      return venue.block.height
    }),
    ledger: Effect.sync(() => ({
      height: venue.block.height,
      actions: [...chain.actions],
      fills: [...fills],
      orders: [...orders],
      pending: chain.pending,
      ...trafficOf(network, { exchange: 0, info: 0, other: 0 }),
    })),

    setInfoLag: Effect.fnUntraced(function* (lag) {
      replica.setLag(yield* check(MillisArg, "lag", lag))
    }),
    setOrderStatusLag: Effect.fnUntraced(function* (lag) {
      replica.orderStatusLag = yield* check(MillisArg, "lag", lag)
    }),
  }
}
