/** A `Trader`'s transactions on Dango, each from its call until the account shows it, and their failures in neutral words. */
import type * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { InvalidInput } from "../../../errors/InvalidInput.js"
import { OrderOutcomeUnknown, OrderRejected, type OrderRejectedReason } from "../../../errors/order.js"
import type { TxFailed, TxFailedReason } from "../../../errors/transaction.js"
import { RecentMap } from "../../../internal/recentMap.js"
import { once } from "../../../internal/shared.js"
import { timeoutOption } from "../../../internal/timeout.js"
import type { Message } from "../../../schema/dango/Message.js"
import type { Receipt, Sent } from "../../../schema/dango/Outcome.js"
import type { SendError } from "../../../services/sending/sendInputs.js"
import type { RunOptions } from "../../../services/sending/sends.js"
import { makeInFlight } from "../../../trading/sending/inFlight.js"
import type { TradeError } from "../../../trading/Trader.js"
import { noteAction } from "../../../trading/trader/partway.js"
import type { VenueSends } from "../../../trading/trader/venue.js"
import { withPriority } from "../../../transport/RateLimiter.js"
import { isOutage } from "../../../transport/retry.js"
import type { AccountFollower, Snapshot } from "./dangoAccount.js"
import type { TraderClient } from "./dangoVenue.js"

/** No transaction of a `Trader` runs later than this after it was signed. It is also the default under a key. */
export const expiryMillis = 30_000

const reasons: Readonly<Record<TxFailedReason, OrderRejectedReason>> = {
  InsufficientMargin: "InsufficientMargin",
  NoLiquidity: "NoLiquidity",
  PostOnlyWouldCross: "PostOnlyWouldCross",
  PriceBand: "PriceBand",
  Slippage: "PriceBand",
  TickSize: "TickSize",
  MinOrderSize: "MinOrderSize",
  ReduceOnly: "ReduceOnly",
  OpenInterestCap: "OpenInterestCap",
  TooManyOrders: "TooManyOrders",
  OrderNotFound: "OrderNotFound",
  TradingDisabled: "TradingDisabled",
  Signature: "Unauthorized",
  AccountInactive: "Unauthorized",
  Expired: "Expired",
  Nonce: "Expired",
  InsufficientBalance: "Other",
  NotLiquidatable: "Other",
  OutOfGas: "Other",
  Duplicate: "Other",
  NotFound: "Other",
  Other: "Other",
}

export const toRejection = ({ reason, detail }: TxFailed): OrderRejected =>
  new OrderRejected({
    reason: detail.includes("session expired") ? "Unauthorized" : reasons[reason],
    venueMessage: detail,
  })

export const toTradeError = (error: SendError | TradeError, idempotencyKey?: string): TradeError => {
  switch (error._tag) {
    case "TxFailed":
      return toRejection(error)
    case "TxOutcomeUnknown":
      return new OrderOutcomeUnknown({ idempotencyKey, cause: error })
    case "SigningError":
      return new OrderRejected({
        reason: error.reason === "Failed" ? "Other" : "Unauthorized",
        venueMessage: error.message,
      })
    default:
      return error
  }
}

/** The caller knows `kind.market.maxSlippage` as `maxSlippage`. */
export const inCallersWords = ({ field, reason }: InvalidInput): InvalidInput =>
  new InvalidInput({ field: field.replace(/^kind\.\w+\./, ""), reason })

/** How a transaction is known to have ended: by its receipt, or by a snapshot from after it. */
type Ran = { readonly sent: Sent } & ({ readonly receipt: Receipt } | { readonly shown: Snapshot })

export interface TraderSends extends Pick<VenueSends, "settle"> {
  /** Gives the receipt. */
  readonly run: (messages: ReadonlyArray<Message>, options: RunOptions) => Effect.Effect<Receipt, SendError>
  /** A snapshot that `show` gives takes the place of the receipt. */
  readonly runOrShow: (
    messages: ReadonlyArray<Message>,
    options: RunOptions,
    show: (sent: Sent) => Effect.Effect<Snapshot | undefined>,
  ) => Effect.Effect<Ran, SendError>
  /** A receipt has no time. If the node cannot tell it now, that of a recent block will do: the order has run. */
  readonly timeOf: (receipt: Receipt, recent: Snapshot["block"]) => Effect.Effect<DateTime.Utc>
  /** Runs an Effect, and gives the first block in which a transaction ran that overlapped it, if one did. */
  readonly during: <A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<readonly [A, number], E>
}

const rememberedBlocks = 100
const blockTimeMillis = 2_000

export const makeTraderSends = ({ sends, info, policy }: TraderClient, follower: AccountFollower): TraderSends => {
  const takeTicket = makeInFlight<never>()
  const overlapping = new Set<{ readonly after: number; first: number }>()
  const times = new RecentMap<number, Effect.Effect<DateTime.Utc, unknown>>(rememberedBlocks)

  const ranFrom = (height: number): void => {
    // The repeat of a key gives a block from long ago.
    for (const each of overlapping) if (height > each.after) each.first = Math.min(each.first, height)
    follower.reach(height)
  }

  const track = <A>(send: Effect.Effect<A, SendError>): Effect.Effect<A, SendError> =>
    Effect.acquireUseRelease(
      Effect.sync(takeTicket),
      () => Effect.zipLeft(send, noteAction),
      (ticket) =>
        Effect.sync(() => {
          // A cancel that failed in its block shows that its order had gone by then.
          follower.reach(sends.lastHeight())
          ticket.release()
        }),
    )

  const runOrShow: TraderSends["runOrShow"] = (messages, options, show) =>
    Effect.suspend(() => {
      const before = follower.height()
      return track(
        Effect.tap(sends.run(messages, options, show), (ran) =>
          ranFrom("shown" in ran ? Math.min(before + 1, ran.shown.block.height) : ran.receipt.height),
        ),
      )
    })

  return {
    run: (messages, options) =>
      track(
        Effect.map(sends.run(messages, options), (ran) => {
          const receipt = "shown" in ran ? ran.shown : ran.receipt
          ranFrom(receipt.height)
          return receipt
        }),
      ),
    runOrShow,
    settle: (where, whose) =>
      Effect.suspend(() => {
        const pairId = where?.asset.assetId
        const earlier = sends.awaitEarlier(pairId, whose)
        if (whose === "own") return sends.isUnwatched(pairId) ? earlier : Effect.succeed(0)
        // This is part of an exit's proof, so it goes ahead of other reads, and keeps trying.
        return Effect.flatMap(policy, ({ exits }) =>
          Effect.retry(withPriority(earlier, "check"), { schedule: exits, while: (error): boolean => isOutage(error) }),
        )
      }).pipe(
        Effect.mapBoth({
          onSuccess: (height) => follower.reach(Math.max(height, sends.lastHeight())),
          onFailure: (error) => toTradeError(error),
        }),
      ),
    timeOf: ({ height }, recent) =>
      Effect.suspend(() => {
        const block = follower.heard()?.block ?? recent
        if (block.height === height) return Effect.succeed(block.timestamp)
        const time =
          times.get(height) ?? once(Effect.map(Effect.flatten(info.block(height)), ({ info }) => info.timestamp))
        times.set(height, time)
        return Effect.match(timeoutOption(time, blockTimeMillis), {
          onSuccess: Option.getOrElse(() => block.timestamp),
          onFailure: () => block.timestamp,
        })
      }),
    during: (effect) =>
      Effect.acquireUseRelease(
        Effect.sync(() => {
          const watch = { after: follower.height(), first: Number.POSITIVE_INFINITY }
          overlapping.add(watch)
          return watch
        }),
        Effect.fnUntraced(function* (watch) {
          const result = yield* effect
          const ticket = takeTicket()
          ticket.release()
          yield* ticket.earlier("all")
          return [result, watch.first] as const
        }),
        (watch) => Effect.sync(() => overlapping.delete(watch)),
      ),
  }
}
