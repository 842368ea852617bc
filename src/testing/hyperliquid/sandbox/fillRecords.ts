/** A trade, and each side's fill in wire form. */
import { createHash } from "node:crypto"
import { abs } from "../../../simulation/engine/fixed.js"
import type { Fill as EngineFill } from "../../../simulation/engine/matching.js"
import { isHouse, type Order, type Venue } from "./exchangeState.js"
import type { Fill } from "./sandboxApi.js"
import { mul, print, printUsd, truncate } from "./wireNumbers.js"

/** Who was forced, and whether on the book or by the backstop. */
export interface Liquidation {
  readonly user: string
  readonly method: "market" | "backstop"
  readonly isCross: boolean
}

const sha256 = (text: string): string => createHash("sha256").update(text).digest("hex")

/** The builder's part of the fee on a fill of this value. The sandbox charges it, and pays it to nobody. */
export const builderFeeOf = ({ builderRate = 0n }: Order, value: bigint): bigint => truncate(mul(value, builderRate), 6)

const directionOf = ({ size, closingSize, openingSize }: EngineFill<Order>): string => {
  const [towards, from] = size > 0n ? ["Long", "Short"] : ["Short", "Long"]
  if (closingSize === 0n) return `Open ${towards}`
  return openingSize === 0n ? `Close ${from}` : `${from} > ${towards}`
}

const recordFill = (
  venue: Venue,
  side: EngineFill<Order>,
  shared: Pick<Fill, "hash" | "tid" | "liquidation">,
  dir: string,
): void => {
  const { order, size, price } = side
  if (isHouse(order.user)) return
  const user = venue.user(order.user)
  const value = mul(abs(size), price)
  const builderFee = builderFeeOf(order, value)
  const { allTime = 0n, sinceOpen = 0n } = user.fundingPaid.get(order.pairId) ?? {}
  const isNewPosition = side.positionSize === side.openingSize
  user.fundingPaid.set(order.pairId, { allTime, sinceOpen: isNewPosition ? 0n : sinceOpen, sinceChange: 0n })
  user.volume += value
  const fill: Fill = {
    coin: order.pairId,
    px: print(price),
    sz: print(abs(size)),
    side: size > 0n ? "B" : "A",
    time: venue.now,
    startPosition: print(side.positionSize - size),
    dir,
    closedPnl: printUsd(side.realizedPnl),
    oid: Number(order.id),
    crossed: side.role === "taker",
    fee: printUsd(side.fee),
    feeToken: venue.dexOf(order.pairId).collateral.name,
    twapId: null,
    ...shared,
    ...(builderFee === 0n ? {} : { builderFee: printUsd(builderFee) }),
    ...(order.cloid === undefined ? {} : { cloid: order.cloid }),
  }
  venue.block.users.add(order.user)
  if (order.twapId === undefined) venue.block.fills.push({ user: order.user, fill })
  else venue.block.slices.push({ user: order.user, fill, twapId: order.twapId })
}

/** Puts a trade in the block, with a fill for each side. */
export const recordTrade = (
  venue: Venue,
  taker: EngineFill<Order>,
  maker: EngineFill<Order>,
  forced: Liquidation | undefined,
): void => {
  const { pairId: coin, isBid: isBuy } = taker.order
  const hash = `0x${sha256(`order ${taker.order.id}`)}`
  // 50 bits of a hash, so that tids have no order.
  const tid = Math.floor(Number.parseInt(sha256(`${taker.order.id} ${maker.order.id}`).slice(0, 13), 16) / 4)
  const users = isBuy
    ? ([taker.order.user, maker.order.user] as const)
    : ([maker.order.user, taker.order.user] as const)
  venue.block.coins.add(coin)
  const trade = { coin, isBuy, price: taker.price, size: abs(taker.size), time: venue.now, hash, tid, users }
  venue.block.trades.push(trade)
  venue.market(coin).prints.add(trade)

  const liquidation = forced && {
    liquidation: { liquidatedUser: forced.user, markPx: print(venue.markPrice(coin)), method: forced.method },
  }
  const backstop =
    forced?.method === "backstop"
      ? `Liquidated ${forced.isCross ? "Cross" : "Isolated"} ${isBuy ? "Short" : "Long"}`
      : undefined
  for (const side of [taker, maker])
    recordFill(venue, side, { hash, tid, ...liquidation }, backstop ?? directionOf(side))
}
