import type { Json, JsonObject } from "../../../../src/schema/codec/Json.js"
import { Journal } from "../../../../src/simulation/engine/rollback.js"
import { ChainError, type MutableContext } from "../../../../src/testing/dango/contract.js"
import { makePerps, type PerpsGenesis } from "../../../../src/testing/dango/perps/perpsContract.js"

export const ETH = "perp/ethusd"
export const BTC = "perp/btcusd"
export const USDC = "bridge/usdc"
export const HOUR = 3600
export const DAY = 86_400

/** Midnight UTC, in seconds. */
export const GENESIS = 1_700_006_400

/** The only account of user `index`. */
export const address = (index: number) => `0x${index.toString(16).padStart(40, "0")}`

export const alice = address(1)
export const bob = address(2)
export const carol = address(3)
export const dave = address(4)
export const vault = `0x${"f".repeat(40)}`

/** A decimal in millionths. It does not use the contract's parser. */
export const micro = (decimal: string | number) => {
  const [whole, fraction = ""] = `${decimal}`.split(".")
  return BigInt(whole + fraction.padEnd(6, "0"))
}

type Amount = string | number

export const market = (size: Amount, rest: JsonObject = {}, slippage: Amount = "0.05") => ({
  pair_id: ETH,
  size: `${size}`,
  kind: { market: { max_slippage: `${slippage}` } },
  reduce_only: false,
  ...rest,
})

export const limit = (size: Amount, price: Amount, rest: JsonObject = {}, terms: JsonObject = {}) => ({
  ...market(size, rest),
  kind: { limit: { limit_price: `${price}`, ...terms } },
})

export const trigger = (price: Amount, rest: JsonObject = {}) => ({
  trigger_price: `${price}`,
  max_slippage: "0.05",
  ...rest,
})

export const reduceOnly = { reduce_only: true }
export const POST = { time_in_force: "POST" }
export const IOC = { time_in_force: "IOC" }

export interface Event {
  readonly type: string
  readonly data: JsonObject
}

export interface UserState extends JsonObject {
  readonly margin: string
  readonly vault_shares: string
  readonly reserved_margin: string
  readonly open_order_count: number
  readonly unlocks: ReadonlyArray<{ readonly end_time: string; readonly amount_to_release: string }>
  readonly positions: Readonly<Record<string, JsonObject>>
}

export const typesOf = (events: ReadonlyArray<Event>) => events.map(({ type }) => type)

export const dataOf = (events: ReadonlyArray<Event>, type: string) =>
  events.filter((event) => event.type === type).map(({ data }) => data)

/** The text of the `ChainError` that `attempt` throws. Success or any other error fails the test. */
export const refusal = (attempt: () => unknown) => {
  try {
    attempt()
  } catch (error) {
    if (error instanceof ChainError) return error.message
    throw error
  }
  throw new Error("The contract accepted it")
}

/** The contract on its own, with a clock, a feed and a count of its coins. ETH is at 2000 and BTC at 50000. */
export class Venue {
  readonly journal = new Journal()
  readonly contract
  readonly feed = new Map([
    [ETH, micro(2000)],
    [BTC, micro(50_000)],
  ])
  /** USDC in, less USDC out, in base units. */
  coins = 0n
  seconds = GENESIS
  private events: Array<Event> = []

  constructor(genesis: PerpsGenesis = {}) {
    this.contract = makePerps(this.journal, genesis, this.context().now)
    this.block(0)
  }

  /** Runs a message, and gives its events. */
  execute(sender: string, msg: Json, funds: Record<string, bigint> = {}) {
    return this.step((context) => {
      this.addCoins(funds[USDC] ?? 0n)
      this.contract.execute({ ...context, sender, funds: new Map(Object.entries(funds)) }, msg)
    })
  }

  /** Answers pass through text, as they do from a node. */
  query<A = JsonObject>(name: string, body: Json = {}): A {
    return JSON.parse(JSON.stringify(this.contract.query(this.context(), { [name]: body })))
  }

  block(seconds = 1) {
    this.seconds += seconds
    return this.step((context) => this.contract.beginBlock(context, this.feed))
  }

  cron(seconds = 60) {
    this.block(seconds)
    return this.step((context) => this.contract.cron(context))
  }

  setPrice(price: Amount, pairId = ETH) {
    this.feed.set(pairId, micro(price))
    this.block(0)
  }

  /** Deposits USD for each user. */
  fund(amount: Amount, ...users: Array<string>) {
    for (const user of users) this.execute(user, { trade: { deposit: {} } }, { [USDC]: micro(amount) })
    return this
  }

  /** Fills the vault from a depositor of its own, and lets it quote. */
  fundVault(amount: Amount) {
    this.fund(amount, address(999)).execute(address(999), { vault: { add_liquidity: { amount: `${amount}` } } })
    this.block(0)
    return this
  }

  submit(user: string, order: Json) {
    return this.execute(user, { trade: { submit_order: order } })
  }

  cancel(user: string, which: Json) {
    return this.execute(user, { trade: { cancel_order: which } })
  }

  withdraw(user: string, amount: Amount) {
    return this.execute(user, { trade: { withdraw: { amount: `${amount}` } } })
  }

  /** Sets a take-profit or stop-loss on an ETH position. */
  watch(user: string, direction: string, price: Amount, rest: JsonObject = {}) {
    const order = { pair_id: ETH, trigger_direction: direction, ...trigger(price, rest) }
    return this.execute(user, { trade: { submit_conditional_order: order } })
  }

  liquidate(user: string) {
    return this.execute(address(998), { maintain: { liquidate: { user } } })
  }

  /** `taker` buys a signed size from `maker`. */
  trade(taker: string, maker: string, size: number, price: Amount = 2000, pairId = ETH) {
    this.submit(maker, limit(-size, price, { pair_id: pairId }))
    return this.submit(taker, market(size, { pair_id: pairId }))
  }

  user(user: string) {
    return this.query<UserState>("user_state_extended", { user, include_all: true })
  }

  position(user: string, pairId = ETH) {
    return this.user(user).positions[pairId]
  }

  orders(user: string) {
    return this.query<Record<string, JsonObject>>("orders_by_user", { user })
  }

  /** All that queries show of the state, as text. */
  snapshot() {
    const page = { limit: 100_000 }
    const users = this.query("user_states", page)
    const perUser = Object.keys(users).map((user) => [this.orders(user), this.query("volume", { user })])
    const depths = [ETH, BTC].map((pair_id) => this.query("liquidity_depth", { pair_id, bucket_size: "1", ...page }))
    const referrals = [1, 2, 3, 4].map((user) => [
      this.query("referrer", { referee: user }),
      this.query("referral_settings", { user }),
      this.query("referral_data", { user }),
    ])
    const whole = ["state", "param", "pair_states", "pair_params"].map((name) => this.query(name))
    return JSON.stringify([`${this.coins}`, users, perUser, depths, referrals, whole])
  }

  private addCoins(amount: bigint) {
    this.coins += amount
    this.journal.record(() => {
      this.coins -= amount
    })
  }

  private step(change: (context: MutableContext) => void) {
    this.events = []
    this.journal.atomically(() => change(this.context()))
    return this.events
  }

  private context(): MutableContext {
    return {
      contract: vault,
      height: 1,
      now: BigInt(this.seconds) * 1_000_000_000n,
      userIndexOf: (account) => (account === vault ? undefined : Number(account)),
      accountsOf: (index) => (index < 100_000 ? [address(index)] : []),
      emit: (type, data) => {
        this.events.push({ type, data: JSON.parse(JSON.stringify(data)) })
        this.journal.record(() => this.events.pop())
      },
      pay: (_to, _denom, amount) => this.addCoins(-amount),
    }
  }
}

/** Parameters under which trading costs nothing. */
export const noFees = { taker_fee_rates: { base: "0", tiers: {} } }

/** A venue on which four users have 100,000 of margin each. */
export const funded = (genesis: PerpsGenesis = {}) => new Venue(genesis).fund(100_000, alice, bob, carol, dave)

/** A repeatable source of choices. */
export const seeded = (seed: number) => {
  let state = BigInt(seed)
  const below = (bound: number) => {
    state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n)
    return Number(state >> 33n) % bound
  }
  const pick = <A>(items: ReadonlyArray<A>) => items[below(items.length)] as A
  return { below, pick }
}
