import * as Data from "effect/Data"

/** The chain has no account for a key or at an address. */
export class AccountNotFound extends Data.TaggedError("AccountNotFound")<{
  readonly keyHash: string
  /** The address that was asked for; absent when the account was sought by key alone. */
  readonly address?: string | undefined
}> {
  override get message(): string {
    return this.address === undefined
      ? `No user holds the key with hash ${this.keyHash}. Register it with Accounts.registerUser, or check the network and the key's scheme.`
      : `There is no account at ${this.address}. Check the address and the network.`
  }
}
