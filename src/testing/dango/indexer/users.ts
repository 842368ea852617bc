import { hash } from "../chain/chainWire.js"
import { type Key, readKey } from "../chain/credentials.js"
import type { ContractEvent } from "../chain/events.js"
import * as Read from "../perps/read.js"
import { Log } from "./log.js"

/** An account, as of its registration. */
export interface AccountRow {
  readonly blockHeight: number
  readonly accountIndex: number
  readonly address: string
  readonly userIndex: number
  readonly txHash: string
}

/** A key that a user holds. */
export interface KeyRow {
  readonly blockHeight: number
  readonly userIndex: number
  readonly keyHash: string
  readonly key: Key
}

/** A user, with their present keys by key hash. */
export interface UserRow {
  readonly blockHeight: number
  readonly userIndex: number
  readonly keys: Map<string, KeyRow>
}

/** The users and accounts that the account factory's events tell of. */
export class Users {
  /** By user index. */
  readonly rows: Array<UserRow> = []
  readonly accounts: Log<AccountRow, "address" | "userIndex">
  private readonly byAddress = new Map<string, AccountRow>()

  constructor(unwritten: ReadonlySet<number>) {
    this.accounts = new Log({ address: (row) => [row.address], userIndex: (row) => [row.userIndex] }, unwritten)
  }

  accountAt(address: string): AccountRow | undefined {
    return this.byAddress.get(address)
  }

  /** Takes in one committed event of the account factory. */
  add(blockHeight: number, txHash: string, { type, data }: ContractEvent): void {
    const fields = new Read.Fields(Read.object(data, type), type)
    if (type === "account_registered") {
      const account = {
        blockHeight,
        accountIndex: fields.required("account_index", Read.u32),
        address: fields.required("address", Read.address),
        userIndex: fields.required("owner", Read.u32),
        txHash,
      }
      this.accounts.add(account)
      this.byAddress.set(account.address, account)
      return
    }
    const userIndex = fields.required("user_index", Read.u32)
    if (type === "user_registered") this.rows.push({ blockHeight, userIndex, keys: new Map() })
    const keys = this.rows[userIndex]?.keys
    const [keyHash, key] = [fields.optional("key_hash", hash), fields.optional("key", readKey)]
    if (keyHash === undefined) return
    if (key === undefined) keys?.delete(keyHash)
    else keys?.set(keyHash, { blockHeight, userIndex, keyHash, key })
  }
}
