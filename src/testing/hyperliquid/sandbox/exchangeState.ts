/** All that the sandbox keeps about orders and users, and what a block tells of them. */
import type { JsonObject } from "../../../schema/codec/Json.js"
import { type Account, Accounts, type MarginRules } from "../../../simulation/engine/accounts.js"
import { Book, type Order as BookOrder } from "../../../simulation/engine/book.js"
import { abs } from "../../../simulation/engine/fixed.js"
import type { Role } from "../../../simulation/engine/matching.js"
import { Journal } from "../../../simulation/engine/rollback.js"
import { type Direction, type Trigger, Triggers } from "../../../simulation/engine/triggers.js"
import type { Market } from "./perpMarket.js"
import type { Fill } from "./sandboxApi.js"
import type { Network } from "./signerRecovery.js"
import type { Tif } from "./wireActions.js"
import { hourMillis, math, mul, one, printUsd, stepOf } from "./wireNumbers.js"

/** An entry with its take-profit and stop-loss, or such a pair on a position. A modified exit joins `exitIds`. */
export interface Group {
  readonly entryId: bigint | undefined
  readonly exitIds: Array<bigint>
}

/** An order. Its `pairId` is the coin, and a `size` of zero on a position's trigger means the whole position. */
export interface Order extends BookOrder {
  /** Unsigned. */
  readonly originalSize: bigint
  readonly createdAt: number
  /** A trigger order has none. */
  readonly tif?: Tif | undefined
  readonly cloid?: string | undefined
  readonly trigger?: TriggerTerms | undefined
  readonly group?: Group | undefined
  readonly builderRate?: bigint | undefined
  readonly twapId?: number | undefined
}

/** A TWAP order as it stood at `time`. Its sizes are unsigned, and `value` is what `filled` cost. */
export interface Twap {
  readonly id: number
  readonly user: string
  readonly coin: string
  readonly isBid: boolean
  readonly size: bigint
  readonly reduceOnly: boolean
  readonly randomize: boolean
  readonly minutes: number
  readonly createdAt: number
  readonly status: "activated" | "finished" | "terminated"
  readonly time: number
  /** How many have been tried. */
  readonly slices: number
  readonly filled: bigint
  readonly value: bigint
}

export interface TriggerTerms {
  readonly triggerPrice: bigint
  readonly direction: Direction
  readonly isMarket: boolean
  readonly tpsl: "tp" | "sl"
  readonly hasFired: boolean
}

/** An order with the venue's word for where it stands. */
export interface OrderState {
  readonly order: Order
  readonly status: string
  readonly time: number
}

export interface Leverage {
  readonly value: number
  readonly isCross: boolean
}

/** The funding that a user has paid on one coin. */
type FundingPaid = Readonly<Record<"allTime" | "sinceOpen" | "sinceChange", bigint>>

/** As `userAbstraction` gives it. The first two are both the standard account. */
export type Mode = "default" | "disabled" | "unifiedAccount" | "portfolioMargin"

/** A spot token. Its `price` is in USDC, and `ltv` is the share of its value that counts under portfolio margin. */
export interface Token {
  readonly name: string
  readonly index: number
  price: bigint
  readonly ltv: bigint
}

/** The id that follows a token's name in a transfer. */
export const tokenIdOf = ({ index }: Token): string => `0x${index.toString(16).padStart(32, "0")}`

/** The main dex, whose name is empty, or a builder's. Each keeps accounts of its own, and all share one book. */
export interface Dex {
  readonly name: string
  readonly index: number
  readonly collateral: Token
  /** In order of asset id. */
  readonly markets: Array<Market>
  readonly accounts: Accounts
  readonly book: Book<Order>
}

export const dexNameOf = (coin: string): string => coin.slice(0, Math.max(0, coin.indexOf(":")))

/** All of one user's money and positions at one moment. */
export interface Wallet {
  readonly user: string
  readonly mode: Mode
  readonly spot: ReadonlyMap<Token, bigint>
  /** On the dexes that the user has used. */
  readonly accounts: ReadonlyMap<Dex, Account>
}

/** What the venue knows of an account beside its margin and positions. */
export class User {
  /** The spot side's cash. Where dexes draw on it, their profits and costs are still booked on each. */
  readonly spot = new Map<Token, bigint>()
  readonly dexes = new Set<Dex>()
  /** USD ever traded. */
  volume = 0n
  /** Action items so far, and when the last came. */
  requests = { used: 0, lastAt: Number.NEGATIVE_INFINITY }
  /** How often `scheduleCancel` has fired on a UTC day. */
  firings = { day: 0, count: 0 }
  referrer: string | undefined
  readonly leverage = new Map<string, Leverage>()
  readonly fundingPaid = new Map<string, FundingPaid>()
  /** The most that each builder may charge, in tenths of a basis point. */
  readonly builderFees = new Map<string, number>()
  /** Trigger orders that have not fired, by oid. */
  readonly waiting = new Map<bigint, Order>()
  /** The newest order with each cloid, while it is open. */
  readonly cloids = new Map<string, bigint>()

  /** `owner` is the master of a sub-account, or the leader of a vault. */
  constructor(
    readonly address: string,
    public mode: Mode,
    readonly owner?: { readonly role: "subAccount" | "vault"; readonly address: string; readonly name: string },
  ) {}
}

export interface Trade {
  readonly coin: string
  readonly isBuy: boolean
  readonly price: bigint
  readonly size: bigint
  readonly time: number
  readonly hash: string
  readonly tid: number
  readonly users: readonly [buyer: string, seller: string]
}

/** One user's funding for one hour. `gain` is negative for a payment. */
export interface FundingPayment {
  readonly user: string
  readonly coin: string
  readonly time: number
  readonly gain: bigint
  readonly size: bigint
  readonly rate: bigint
}

/** Money that came to an account or moved within it, with `delta` in wire form. A liquidation shows only in fills. */
export interface Transfer {
  readonly user: string
  readonly time: number
  readonly delta: JsonObject
}

/** All that one block changed. */
export class Block {
  /** A partial fill changes an order in silence. */
  readonly orders: Array<OrderState & { readonly isSilent: boolean }> = []
  readonly fills: Array<{ readonly user: string; readonly fill: Fill }> = []
  /** The fills of TWAPs, which the API keeps apart from the others. */
  readonly slices: Array<{ readonly user: string; readonly fill: Fill; readonly twapId: number }> = []
  readonly twaps: Array<Twap> = []
  readonly trades: Array<Trade> = []
  readonly payments: Array<FundingPayment> = []
  readonly transfers: Array<Transfer> = []
  /** Whose account may have changed. */
  readonly users = new Set<string>()
  /** Whose book or price may have changed. */
  readonly coins = new Set<string>()
  /** Those of `users`, as the block left them. */
  wallets: ReadonlyArray<Wallet> = []

  constructor(
    readonly height: number,
    readonly time: number,
  ) {}
}

/** The sandbox's own traders. They never run out of margin, pay no fee and have no history. */
export const house = {
  /** Quotes around the mark, and takes over what the backstop liquidates. */
  maker: "0x000000000000000000000000000000000000a001",
  /** Trades the book to a price. */
  taker: "0x000000000000000000000000000000000000a002",
}

export const isHouse = (address: string): boolean => address === house.maker || address === house.taker

export interface Settings {
  readonly network: Network
  readonly quotes: boolean
  /** Whether a new account is unified. */
  readonly unified: boolean
  readonly fees: Readonly<Record<Role, bigint>>
  /** The action items that an account starts with, or `undefined` to enforce no budget. */
  readonly requestBudget: number | undefined
  readonly maxOpenOrders: number
}

export interface Agent {
  readonly master: string
  readonly name: string
  readonly validUntil: number
}

const defaultLeverage = 20

export const firstAssetOf = ({ index }: Dex): number => (index === 0 ? 0 : 100_000 + 10_000 * index)

/** All of the exchange's state, and the margin rules that follow from it. Nothing is ever undone. */
export class Venue implements MarginRules {
  readonly math = math
  private readonly journal = new Journal()
  readonly book = new Book<Order>(this.journal, math)
  /** The trigger orders that are armed. */
  readonly triggers = new Triggers<Trigger>(this.journal)
  readonly usdc: Token = { name: "USDC", index: 0, price: one, ltv: 0n }
  readonly tokens = new Map([["USDC", this.usdc]])
  readonly dexes = new Map<string, Dex>()
  readonly main = this.addDex("", this.usdc)
  readonly markets = new Map<string, Market>()
  readonly users = new Map<string, User>()
  readonly agents = new Map<string, Agent>()
  /** The nonces that each key has used, and the highest of them in rising order. */
  readonly nonces = new Map<string, { readonly used: Set<number>; readonly highest: Array<number> }>()
  /** When each user's orders are to be cancelled. */
  readonly cancelTimes = new Map<string, number>()
  /** The TWAPs that run, by id. */
  readonly twaps = new Map<number, Twap>()
  lastTwapId = 0
  /** Users below maintenance margin whom the book could not take. */
  readonly distressed = new Set<string>()
  nextFundingTime: number
  /** The block in the making, or else the last one. */
  block: Block
  // As on the venue, oids are too wide for 32 bits.
  /** USDC has six places, so the figures that the API prints add up to the digit. */
  readonly cashStep = stepOf(6)
  private lastOrderId = 40_000_000_000n

  constructor(
    readonly settings: Settings,
    now: number,
  ) {
    this.block = new Block(0, now)
    this.nextFundingTime = now - (now % hourMillis) + hourMillis
    for (const address of Object.values(house)) this.user(address)
  }

  get now(): number {
    return this.block.time
  }

  /** The user, who comes into being if they are new. */
  user(address: string): User {
    const user = this.users.get(address) ?? new User(address, this.settings.unified ? "unifiedAccount" : "default")
    this.users.set(address, user)
    return user
  }

  /** A coin that the caller knows to be listed. */
  market(coin: string): Market {
    const market = this.markets.get(coin)
    if (market === undefined) throw new Error(`${coin} is not listed`)
    return market
  }

  marketOf(asset: number): Market | undefined {
    const dex =
      asset < 10_000
        ? this.main
        : [...this.dexes.values()].find((each) => firstAssetOf(each) === asset - (asset % 10_000))
    return dex?.markets[asset % 10_000]
  }

  addDex(name: string, collateral: Token): Dex {
    const accounts = new Accounts(this.journal, math)
    const dex = { name, index: this.dexes.size, collateral, markets: [], accounts, book: this.book }
    this.dexes.set(name, dex)
    return dex
  }

  /** The dex of a coin that the caller knows to be listed. */
  dexOf(coin: string): Dex {
    return this.dexes.get(dexNameOf(coin)) ?? this.main
  }

  positionSize(user: string, coin: string): bigint {
    return this.dexOf(coin).accounts.positionSize(user, coin)
  }

  /** The total size of the longs. */
  openInterest(coin: string): bigint {
    return this.dexOf(coin).accounts.openInterest(coin, true)
  }

  /** Everyone with a position in a coin. */
  holders(coin: string): Array<string> {
    const { accounts } = this.dexOf(coin)
    return [...accounts.holders(coin, true), ...accounts.holders(coin, false)]
  }

  wallet(user: string): Wallet {
    const { mode, spot, dexes } = this.user(user)
    return {
      user,
      mode,
      spot: new Map(spot),
      accounts: new Map(Array.from(dexes, (dex) => [dex, dex.accounts.get(user)])),
    }
  }

  nextOrderId(): bigint {
    return ++this.lastOrderId
  }

  /** Notes that a user's account on a dex may have changed. */
  touch(user: string, dex: Dex): void {
    this.user(user).dexes.add(dex)
    this.block.users.add(user)
  }

  addMargin(user: string, amount: bigint, dex = this.main): void {
    dex.accounts.addMargin(user, amount)
    this.touch(user, dex)
  }

  addSpot(user: string, amount: bigint, token = this.usdc): void {
    const { spot } = this.user(user)
    spot.set(token, (spot.get(token) ?? 0n) + amount)
    this.block.users.add(user)
  }

  /** Puts a move of USDC in the ledger of each of these users. */
  noteTransfer(users: ReadonlyArray<string>, amount: bigint, delta: JsonObject): void {
    for (const user of users)
      this.block.transfers.push({ user, time: this.now, delta: { ...delta, usdc: printUsd(amount) } })
  }

  leverage(user: string, coin: string): Leverage {
    const { maxLeverage, onlyIsolated } = this.market(coin).listing
    const chosen = this.users.get(user)?.leverage.get(coin)
    return chosen ?? { value: Math.min(defaultLeverage, maxLeverage), isCross: !onlyIsolated }
  }

  /** What a size is worth at the mark. */
  notional(coin: string, size: bigint): bigint {
    return mul(abs(size), this.markPrice(coin))
  }

  markPrice(coin: string): bigint {
    return this.market(coin).markPrice
  }

  fundingPerUnit(coin: string): bigint {
    return this.market(coin).fundingPerUnit
  }

  initialMargin(user: string, coin: string, size: bigint): bigint {
    const notional = this.notional(coin, size)
    return notional / BigInt(Math.min(this.leverage(user, coin).value, this.market(coin).tierOf(notional).maxLeverage))
  }

  maintenanceMargin(coin: string, size: bigint): bigint {
    return this.market(coin).maintenanceMargin(this.notional(coin, size))
  }

  maintenanceRate(coin: string, size: bigint): bigint {
    return this.market(coin).maintenanceRate(this.notional(coin, size))
  }

  isIsolated(user: string, coin: string): boolean {
    return !isHouse(user) && !this.leverage(user, coin).isCross
  }
}
