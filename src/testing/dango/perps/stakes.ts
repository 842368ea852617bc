import { compare } from "../../engine/fixed.js"
import { type Journal, Table } from "../../engine/rollback.js"
import { SortedSet } from "../../engine/sorted.js"

/** Vault liquidity on its way back to margin. */
export interface Unlock {
  readonly endTime: bigint
  readonly amount: bigint
}

/** What one address has in the vault. */
export interface Stake {
  readonly shares: bigint
  readonly unlocks: ReadonlyArray<Unlock>
}

const none: Stake = { shares: 0n, unlocks: [] }

/** All stakes in the vault, with an index that spares cron a scan. */
export class Stakes {
  private readonly rows: Table<string, Stake>
  private readonly nextUnlocks: SortedSet<{ readonly endTime: bigint; readonly user: string }>

  constructor(journal: Journal) {
    this.rows = new Table(journal)
    this.nextUnlocks = new SortedSet(journal, (a, b) => compare(a.endTime, b.endTime) || compare(a.user, b.user))
  }

  get(user: string): Stake {
    return this.rows.get(user) ?? none
  }

  /** The users whose oldest unlock has ended, earliest first. */
  unlockedAt(now: bigint): Array<string> {
    return Array.from(
      this.nextUnlocks.range(({ endTime }) => Number(endTime > now)),
      ({ user }) => user,
    )
  }

  addShares(user: string, shares: bigint): void {
    const stake = this.get(user)
    this.rows.set(user, { ...stake, shares: stake.shares + shares })
  }

  setUnlocks(user: string, unlocks: ReadonlyArray<Unlock>): void {
    const stake = this.get(user)
    const [before] = stake.unlocks
    const [after] = unlocks
    if (before !== undefined) this.nextUnlocks.remove({ endTime: before.endTime, user })
    if (after !== undefined) this.nextUnlocks.put({ endTime: after.endTime, user })
    this.rows.set(user, { ...stake, unlocks })
  }
}
