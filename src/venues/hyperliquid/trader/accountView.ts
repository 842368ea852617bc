/** The account as readers are given it: a market that has only half of a change stays as it was for a time. */
import * as BigDecimal from "effect/BigDecimal"
import type { Account } from "../../../trading/Trader.js"
import type { AccountCopy } from "./accountCopy.js"
import type { AccountMoney } from "./accountMoney.js"
import type { MarketCopy } from "./marketCopy.js"
import { briefKinds, holdMillis, isHalfShown, isOwedFrame } from "./pending.js"

interface AccountView {
  /** `isWhole`: no market has half of a change. */
  readonly get: (isWhole?: boolean) => Account
  /** Whether the last that was given lacks a change from before a turn. By default, any change. */
  readonly isBehind: (turn?: number) => boolean
}

const zero = BigDecimal.make(0n, 0)

export const makeAccountView = (copy: AccountCopy, figures: AccountMoney["figures"]): AccountView => {
  const { markets, now } = copy
  let money = { equity: zero, availableMargin: zero }
  let moneyAt = Number.NEGATIVE_INFINITY

  const isBehind = (turn = copy.turn): boolean =>
    [...markets.values()].some(({ changedAt }) => changedAt !== undefined && changedAt <= turn)

  /** It waits only for what it first found, or a caller who quotes faster than frames come would silence it. */
  const isHeld = (market: MarketCopy): boolean => {
    market.heldAt ??= copy.stamp()
    const { millis, turn } = market.heldAt
    // With no socket, only a whole read shows that a market's parts go together.
    if (!copy.isLive()) return now() - millis < holdMillis.read
    if (now() - millis >= holdMillis.change) {
      // A socket that owes a frame for this long has stalled, or has lost it. What only a read tells says nothing of it.
      const isOverdue = copy.pending(market.coin, (each) => isOwedFrame(each) && each.heard.turn < turn).length > 0
      if (isOverdue) copy.doubt()
      return isOverdue
    }
    for (const each of market.pending.values()) {
      const age = now() - each.heard.millis
      if (briefKinds.includes(each.kind) && age < holdMillis.brief) return true
      if (isHalfShown(each) && each.heard.turn < turn && age < holdMillis.change) return true
    }
    return false
  }

  const get = (isWhole = false): Account => {
    for (const market of markets.values()) {
      if (market.changedAt === undefined || (!isWhole && isHeld(market))) continue
      const position = copy.positionIn(market)
      // Only a state tells a new position's leverage and margin mode.
      if (position !== undefined && market.terms === undefined) continue
      market.view = { position, orders: copy.brackets.shown(market.orders, () => position) }
      market.changedAt = market.heldAt = undefined
    }
    // The money may trail a market, but should not run ahead of one.
    const fresh = !isBehind() || now() - moneyAt >= holdMillis.read ? figures() : undefined
    if (fresh !== undefined) [money, moneyAt] = [fresh, now()]
    const inTurn = copy.states().flatMap(({ assetPositions }) => assetPositions.map(({ position }) => position.coin))
    const views = [...new Set([...inTurn, ...markets.keys()])].flatMap((coin) => markets.get(coin)?.view ?? [])
    return {
      equity: money.equity,
      availableMargin: money.availableMargin,
      positions: views.flatMap(({ position }) => position ?? []),
      openOrders: views.flatMap(({ orders }) => orders).sort((a, b) => Number(a.orderId) - Number(b.orderId)),
    }
  }

  return { get, isBehind }
}
