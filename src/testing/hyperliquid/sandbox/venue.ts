import type { JsonObject } from "../../../schema/Json.js"
import { Accounts, type MarginRules } from "../../engine/accounts.js"
import { Book } from "../../engine/book.js"
import { abs } from "../../engine/fixed.js"
import { Journal } from "../../engine/rollback.js"
import type { Role } from "../../engine/rules.js"
import { type Trigger, Triggers } from "../../engine/triggers.js"
import type { Market } from "./market.js"
import { hourMillis, math, mul, printUsd } from "./numbers.js"
import { Block, type Leverage, type Order, User } from "./records.js"
import type { Network } from "./wire/signatures.js"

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

/** All of the exchange's state, and the margin rules that follow from it. Nothing is ever undone. */
export class Venue implements MarginRules {
  readonly math = math
  private readonly journal = new Journal()
  readonly accounts = new Accounts(this.journal, math)
  readonly book = new Book<Order>(this.journal, math)
  /** The trigger orders that are armed. */
  readonly triggers = new Triggers<Trigger>(this.journal)
  /** In order of asset id. */
  readonly markets = new Map<string, Market>()
  readonly users = new Map<string, User>()
  readonly agents = new Map<string, Agent>()
  /** The nonces that each key has used, and the highest of them in rising order. */
  readonly nonces = new Map<string, { readonly used: Set<number>; readonly highest: Array<number> }>()
  /** When each user's orders are to be cancelled. */
  readonly cancelTimes = new Map<string, number>()
  /** Users below maintenance margin whom the book could not take. */
  readonly distressed = new Set<string>()
  nextFundingTime: number
  /** The block in the making, or else the last one. */
  block: Block
  // As on the venue, oids are too wide for 32 bits.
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
    const user = this.users.get(address) ?? new User(address, this.settings.unified)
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
    return [...this.markets.values()][asset]
  }

  /** Everyone with a position in a coin. */
  holders(coin: string): Array<string> {
    return [...this.accounts.holders(coin, true), ...this.accounts.holders(coin, false)]
  }

  nextOrderId(): bigint {
    return ++this.lastOrderId
  }

  addMargin(user: string, amount: bigint): void {
    this.accounts.addMargin(user, amount)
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
