import type { Fill, Role } from "../../../simulation/engine/matching.js"
import { abs, checked, compare, DAY, div, mul } from "./fixed.js"
import { rateAt } from "./params.js"
import type { Order, Store } from "./store.js"

/** The part of a match's net fee that is put down to one payer. */
interface FeeShare {
  readonly protocolFee: bigint
  readonly vaultFee: bigint
}

const feeTierDays = 14n

const inAddressOrder = <A>(byAddress: ReadonlyMap<string, A>): Array<[string, A]> =>
  [...byAddress].sort(([a], [b]) => compare(a, b))

/** What one order or liquidation has traded. It is booked at the end, so fee tiers hold still meanwhile. */
export class Tally {
  private readonly volumes = new Map<string, bigint>()
  private readonly fees = new Map<string, FeeShare>()

  addTrade(user: string, size: bigint, price: bigint): void {
    this.volumes.set(user, this.volumeOf(user) + mul(abs(size), price))
  }

  addFee(user: string, protocolFee: bigint, vaultFee: bigint): void {
    const before = this.fees.get(user)
    this.fees.set(user, {
      protocolFee: (before?.protocolFee ?? 0n) + protocolFee,
      vaultFee: (before?.vaultFee ?? 0n) + vaultFee,
    })
  }

  volumeOf(user: string): bigint {
    return this.volumes.get(user) ?? 0n
  }

  /** Everyone who traded, in order of address. */
  traders(): Array<string> {
    return inAddressOrder(this.volumes).map(([user]) => user)
  }

  /** Everyone with a fee or rebate, in order of address. */
  payers(): Array<[string, FeeShare]> {
    return inAddressOrder(this.fees)
  }
}

/** An account's traded USD: ever, or on the UTC days after the day of `since`. */
export const volumeSince = (store: Store, user: string, since: bigint | undefined): bigint =>
  store.volumes.total(user) - (since === undefined ? 0n : store.volumes.total(user, since))

/** Adds a tally to its traders' volumes. */
export const recordVolumes = (store: Store, now: bigint, tally: Tally): void => {
  for (const user of tally.traders()) store.volumes.update(user, now, (total) => checked(total + tally.volumeOf(user)))
}

/** An account's own rate if it has one, else that of its volume tier. */
export const feeRate = (store: Store, now: bigint, user: string, role: Role): bigint =>
  store.feeRateOverrides.get(user)?.[role] ??
  rateAt(store.param[`${role}_fee_rates`], () => volumeSince(store, user, now - feeTierDays * DAY))

/** Splits the fees of one match between the treasury and the vault. */
export const splitFees = (store: Store, vault: string, tally: Tally, taker: Fill<Order>, maker: Fill<Order>): void => {
  const net = taker.fee + maker.fee
  const protocolFee = mul(net, store.param.protocol_fee_rate)
  const vaultFee = net - protocolFee
  store.accounts.addMargin(vault, vaultFee)
  store.setTotals({ treasury: store.totals.treasury + protocolFee })

  // The sum is put down to those who paid, by weight. A rebate is reported, with a share of zero.
  if (taker.fee > 0n && maker.fee > 0n) {
    const weight = div(taker.fee, net)
    tally.addFee(taker.order.user, mul(protocolFee, weight), mul(vaultFee, weight))
    tally.addFee(maker.order.user, protocolFee - mul(protocolFee, weight), vaultFee - mul(vaultFee, weight))
    return
  }
  for (const { order, fee } of [taker, maker]) {
    if (fee > 0n) tally.addFee(order.user, protocolFee, vaultFee)
    else if (fee < 0n) tally.addFee(order.user, 0n, 0n)
  }
}
