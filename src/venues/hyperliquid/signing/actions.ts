/**
 * Actions as the venue spells them. It hashes its own rebuild of an action, so keys must be built in the order given
 * here, with no trailing zero in a decimal and no capital in an address. Any other form recovers a stranger's key.
 */

export type WireOrder = {
  /** The asset. */
  readonly a: number
  /** Whether it buys. */
  readonly b: boolean
  readonly p: string
  readonly s: string
  /** Whether it only reduces. */
  readonly r: boolean
  readonly t:
    | { readonly limit: { readonly tif: "Gtc" | "Ioc" | "Alo" } }
    | { readonly trigger: { readonly isMarket: boolean; readonly triggerPx: string; readonly tpsl: "tp" | "sl" } }
  /** The client order id. */
  readonly c: string
}

export type Grouping = "na" | "normalTpsl" | "positionTpsl"

/** A builder's address, and its fee in tenths of a basis point. */
export type WireBuilder = { readonly b: string; readonly f: number }

/** What an agent may sign too. It can name a vault, and expire. */
export type TradingAction =
  | {
      readonly type: "order"
      readonly orders: ReadonlyArray<WireOrder>
      readonly grouping: Grouping
      readonly builder: WireBuilder | undefined
    }
  | {
      readonly type: "batchModify"
      readonly modifies: ReadonlyArray<{ readonly oid: number | string; readonly order: WireOrder }>
      /** Places the new order even if the old one is gone. */
      readonly a: true | undefined
    }
  | {
      readonly type: "cancel"
      readonly cancels: ReadonlyArray<{ readonly a: number; readonly o: number }>
      /** Fast: it runs a block sooner. The venue refuses that for a trigger order. */
      readonly f?: true | undefined
    }
  | {
      readonly type: "cancelByCloid"
      readonly cancels: ReadonlyArray<{ readonly asset: number; readonly cloid: string }>
      readonly f?: true | undefined
    }
  | { readonly type: "scheduleCancel"; readonly time: number | undefined }
  | { readonly type: "updateLeverage"; readonly asset: number; readonly isCross: boolean; readonly leverage: number }
  | { readonly type: "updateIsolatedMargin"; readonly asset: number; readonly isBuy: true; readonly ntli: number }
  | {
      readonly type: "twapOrder"
      readonly twap: Pick<WireOrder, "a" | "b" | "s" | "r"> & { readonly m: number; readonly t: boolean }
    }
  | { readonly type: "twapCancel"; readonly a: number; readonly t: number }
  | { readonly type: "noop" }

/** What is signed like a trading action, but is the master account's own and so names no vault. */
export type SubAccountAction =
  | { readonly type: "createSubAccount"; readonly name: string }
  | {
      readonly type: "subAccountTransfer"
      readonly subAccountUser: string
      readonly isDeposit: boolean
      readonly usd: number
    }

/** What only the account's own key may sign, as readable typed data. It cannot expire. */
export type OwnerAction =
  | { readonly type: "approveAgent"; readonly agentAddress: string; readonly agentName: string }
  | { readonly type: "approveBuilderFee"; readonly maxFeeRate: string; readonly builder: string }
  | { readonly type: "usdClassTransfer"; readonly amount: string; readonly toPerp: boolean }

export type Action = TradingAction | SubAccountAction | OwnerAction
