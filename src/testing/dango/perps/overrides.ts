import type { Journal } from "../../engine/rollback.js"
import type { Role } from "../../engine/rules.js"
import { SortedSet, SortedTable } from "../../engine/sorted.js"
import { compare } from "./fixed.js"

/** An account's own fee rates. */
export type FeeRates = Readonly<Record<Role, bigint>>

const roles: ReadonlyArray<Role> = ["maker", "taker"]

/** The accounts that have their own fee rates. */
export class FeeRateOverrides {
  private readonly rows: SortedTable<string, FeeRates>
  private readonly byRate: SortedSet<{ readonly role: Role; readonly rate: bigint; readonly user: string }>

  constructor(journal: Journal) {
    this.rows = new SortedTable(journal)
    this.byRate = new SortedSet(
      journal,
      (a, b) => compare(a.role, b.role) || compare(a.rate, b.rate) || compare(a.user, b.user),
    )
  }

  get(user: string): FeeRates | undefined {
    return this.rows.get(user)
  }

  entries(start?: string): Iterable<[string, FeeRates]> {
    return this.rows.entries(start)
  }

  lowest(role: Role): bigint | undefined {
    return this.byRate.first((each) => compare(each.role, role))?.rate
  }

  set(user: string, rates: FeeRates | undefined): void {
    const before = this.get(user)
    for (const role of roles) {
      if (before !== undefined) this.byRate.remove({ role, rate: before[role], user })
      if (rates !== undefined) this.byRate.put({ role, rate: rates[role], user })
    }
    this.rows.set(user, rates)
  }
}
