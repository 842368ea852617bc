/** Starts a Hyperliquid sandbox from its options, and gives its controls. */
import * as BigDecimal from "effect/BigDecimal"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { DurationArg, NameArg } from "../../../schema/codec/arguments.js"
import { toUnits } from "../../../schema/codec/decimalText.js"
import { accept, describe, refuse } from "../../../schema/codec/input.js"
import { Json } from "../../../schema/codec/Json.js"
import { Address, Count } from "../../../schema/dango/Scalar.js"
import * as Decimal from "../../../schema/market/Decimal.js"
import { abs } from "../../../simulation/engine/fixed.js"
import { MillisArg, randomFaultsArg } from "../../net/faults.js"
import { check, networkControls, trafficOf } from "../../net/networkControls.js"
import { pausingTime } from "../../net/pausingTime.js"
import { scopedTime } from "../../net/time.js"
import { isPooled, setTokenPrice } from "./accountModes.js"
import { approveAgent, findAgent, openOwned, usualBudget } from "./actionAdmission.js"
import { setPrice, tradeTo } from "./blockUpkeep.js"
import { type OrderState, Venue } from "./exchangeState.js"
import { answerInfo, InfoRequest } from "./infoAnswers.js"
import type { Market } from "./perpMarket.js"
import type { Controls, Ledger, LedgerOrder, Options } from "./sandboxApi.js"
import { Backend, routes } from "./sandboxBackend.js"
import { Chain } from "./sandboxChain.js"
import { listAll } from "./sandboxListings.js"
import { HistoryArg, seedHistory } from "./seededHistory.js"
import { Action } from "./wireActions.js"
import { one, parse, places, printSigned, stepOf } from "./wireNumbers.js"

const largest = 10n ** 20n * one

const decimalWhere = (holds: (value: bigint) => boolean, rule: string): Schema.Schema<bigint, Decimal.Input> =>
  accept<bigint, Decimal.Input>(
    (input) => {
      const decimal = Either.getOrUndefined(Decimal.parse(input))
      const units = decimal && toUnits(decimal, 8)
      const value = units === undefined ? undefined : units * stepOf(8)
      return value !== undefined && value < largest && holds(value)
        ? Either.right(value)
        : Either.left(`expected a decimal of at most 20 digits and 8 places, ${rule}, got ${describe(input)}`)
    },
    (value) => BigDecimal.make(value, places),
  )

export const PriceArg = decimalWhere((value) => value > 0n, "above zero")
const AmountArg = decimalWhere((value) => value >= 0n, "zero or more")
const RateArg = decimalWhere((value) => abs(value) < one, "between -1 and 1")

const byName = <A, I>(value: Schema.Schema<A, I>) => Schema.optional(Schema.Record({ key: Schema.String, value }))

const FundsArg = Schema.Struct({
  margin: Schema.optional(AmountArg),
  spot: Schema.optional(AmountArg),
  volume: Schema.optional(AmountArg),
  dex: Schema.optional(Schema.String),
  balances: byName(AmountArg),
  unified: Schema.optional(Schema.Boolean),
  portfolioMargin: Schema.optional(Schema.Boolean),
})

const TokenArg = Schema.Struct({
  price: Schema.optional(PriceArg),
  ltv: Schema.optional(decimalWhere((value) => value >= 0n && value < one, "from 0 to below 1")),
})

const MarketArg = Schema.Struct({
  szDecimals: Schema.optional(Schema.Int.pipe(Schema.between(0, 6))),
  maxLeverage: Schema.optional(Schema.Int.pipe(Schema.between(1, 100))),
  onlyIsolated: Schema.optional(Schema.Boolean),
  maxOpenInterest: Schema.optional(AmountArg),
})

export const OptionsArg = Schema.Struct({
  network: Schema.optional(Schema.Literal("mainnet", "testnet")),
  blocks: Schema.optional(Schema.Union(Schema.Literal("instant", "manual"), Schema.Struct({ every: DurationArg }))),
  prices: byName(PriceArg),
  markets: byName(MarketArg),
  builderDexes: byName(Schema.Struct({ collateral: Schema.optional(Schema.String) })),
  tokens: byName(TokenArg),
  unified: Schema.optional(Schema.Boolean),
  quotes: Schema.optional(Schema.Boolean),
  fees: Schema.optional(Schema.Struct({ maker: RateArg, taker: RateArg })),
  faults: Schema.optional(randomFaultsArg(routes)),
  rateLimit: Schema.optional(Schema.Boolean),
  requestBudget: Schema.optional(Count),
  maxOpenOrders: Schema.optional(Count),
  infoLag: Schema.optional(MillisArg),
  history: Schema.optional(HistoryArg),
  pauseWhenIdle: Schema.optional(Schema.Boolean),
})

/** Starts an exchange and its APIs, which run until the scope closes. */
export const start = Effect.fnUntraced(function* (
  input: Options,
): Effect.fn.Return<Backend, InvalidInput, Scope.Scope> {
  const options = yield* check(OptionsArg, "options", input)
  const { network = "testnet", blocks = "instant", quotes = true, rateLimit = false, maxOpenOrders = 1_000 } = options
  const { fees = { maker: parse("0.00015"), taker: parse("0.00045") } } = options
  const { requestBudget = rateLimit ? usualBudget : undefined, unified = false } = options

  const time = yield* scopedTime
  const venue = new Venue({ network, quotes, unified, fees, requestBudget, maxOpenOrders }, time.millis())
  yield* listAll(venue, options)
  yield* seedHistory([...venue.markets.values()], options.history ?? false, time.millis())
  const chain = new Chain(venue, time, typeof blocks === "string" ? blocks : Duration.toMillis(blocks.every))
  const backend = new Backend(chain, time, rateLimit)
  backend.sockets.pausing = yield* pausingTime(time, options.pauseWhenIdle)
  chain.transact(() => {
    for (const coin of venue.markets.keys()) venue.block.coins.add(coin)
  })
  backend.replica.setLag(options.infoLag ?? 0)
  if (options.faults !== undefined) backend.network.faults.setRandom(options.faults)
  yield* Effect.addFinalizer(() => Effect.sync(() => backend.sockets.shutDown()))
  return backend
})

const PriceOptionsArg = Schema.Struct({ oracle: Schema.optional(PriceArg) })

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
  isTrigger: order.trigger?.hasFired === false,
  ...(order.trigger && { triggerPx: printSigned(order.trigger.triggerPrice) }),
  ...(order.trigger && order.group?.entryId !== undefined && { entryOid: Number(order.group.entryId) }),
})

const listed = <A>(all: ReadonlyMap<string, A>, field: string, name: string): Either.Either<A, InvalidInput> =>
  Either.fromNullable(all.get(name), () => new InvalidInput({ field, reason: `${describe(name)} is not listed` }))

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
      const {
        margin = 0n,
        spot = 0n,
        volume = 0n,
        unified,
        portfolioMargin,
        ...more
      } = yield* check(FundsArg, "funds", funds)
      if (findAgent(venue, address, chain.now) !== undefined) return yield* refuse("address", "is an agent's")
      const dex = yield* listed(venue.dexes, "dex", more.dex ?? "")
      const tokens = yield* Either.all(
        Object.entries(more.balances ?? {}).map(([name, amount]) =>
          Either.map(listed(venue.tokens, "balances", name), (token) => ({ token, amount })),
        ),
      )
      chain.transact(() => {
        const user = venue.user(address)
        if (portfolioMargin) user.mode = "portfolioMargin"
        else if (unified !== undefined) user.mode = unified ? "unifiedAccount" : "default"
        else if (portfolioMargin === false && user.mode === "portfolioMargin") user.mode = "unifiedAccount"
        user.volume += volume
        // A shared balance is booked on the main dex, where it stays if the account is made standard.
        const pooled = isPooled(user.mode) ? (user.spot.get(venue.usdc) ?? 0n) + spot : 0n
        venue.addSpot(address, spot - pooled)
        venue.addMargin(address, pooled)
        venue.addMargin(address, margin, dex)
        for (const { token, amount } of tokens) venue.addSpot(address, amount, token)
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
      const answer = answerInfo(chain, replica, request)
      return answer === undefined ? yield* refuse("dex", "is not listed") : JSON.parse(JSON.stringify(answer))
    }),

    setPrice: Effect.fnUntraced(function* (coin, input, options = {}) {
      const price = yield* check(PriceArg, "price", input)
      const token = [...venue.tokens.values()].slice(1).find(({ name }) => coin === `${name}/USDC`)
      if (token !== undefined) return chain.transact(() => setTokenPrice(venue, token, price))
      const market = yield* marketAt(venue, coin)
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
