/** What the sandbox keeps about orders and users, and what a block tells of them. */
import type { JsonObject } from "../../../schema/Json.js"
import type { Account } from "../../engine/accounts.js"
import type { Order as BookOrder } from "../../engine/book.js"
import type { Direction } from "../../engine/triggers.js"
import type { Fill } from "./api.js"
import type { Tif } from "./wire/actions.js"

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
export type FundingPaid = Readonly<Record<"allTime" | "sinceOpen" | "sinceChange", bigint>>

/** What the venue knows of an account beside its margin and positions. */
export class User {
  /** USDC on the spot side. A unified account has none apart: all of its USDC is margin. */
  spot = 0n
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
    public isUnified: boolean,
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

/** Money that came to an account or moved within it, with `delta` in wire form. */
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
  readonly trades: Array<Trade> = []
  readonly payments: Array<FundingPayment> = []
  readonly transfers: Array<Transfer> = []
  /** Whose account may have changed. */
  readonly users = new Set<string>()
  /** Whose book or price may have changed. */
  readonly coins = new Set<string>()
  /** The accounts of `users`, as the block left them. */
  accounts: ReadonlyArray<Account> = []

  constructor(
    readonly height: number,
    readonly time: number,
  ) {}
}
