/** The address that an account will have, known before it is registered. */
import { ripemd160 } from "@noble/hashes/legacy.js"
import { sha256 } from "@noble/hashes/sha2.js"
import { bytesToHex, hexToBytes } from "@noble/hashes/utils.js"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import { U32Arg } from "../schema/codec/arguments.js"
import { checkInput } from "../schema/codec/input.js"
import { Address, Hash } from "../schema/dango/Scalar.js"
import { Key } from "../schema/dango/Tx.js"
import { keyBytes } from "./publicKey.js"

/** Where accounts come from. */
export interface Factory {
  /** The account factory's address. */
  readonly factory: string
  /** The hash of the account contract's code. */
  readonly codeHash: string
}

const factoryFields = { factory: Address, codeHash: Hash }
const checkFirst = checkInput(Schema.Struct({ ...factoryFields, key: Key, keyHash: Hash, seed: U32Arg }), "options")
const checkSub = checkInput(Schema.Struct({ ...factoryFields, accountIndex: U32Arg }), "options")

const u32Hex = (value: number): string => value.toString(16).padStart(8, "0")

const keyHex = (key: Key): string => {
  const tag = "secp256r1" in key ? "00" : "secp256k1" in key ? "01" : "02"
  return tag + bytesToHex(keyBytes(key)).padStart(2 * 33, "0")
}

const derive = ({ factory, codeHash }: Factory, saltHex: string): Address =>
  Address.to.make(`0x${bytesToHex(ripemd160(sha256(hexToBytes(factory.slice(2) + codeHash + saltHex))))}`)

/** The address of a user's first account, from what they register with. */
export const first = (
  options: Factory & { readonly key: typeof Key.Encoded; readonly keyHash: string; readonly seed: number },
): Either.Either<Address, InvalidInput> =>
  Either.map(checkFirst(options), (user) => derive(user, u32Hex(user.seed) + user.keyHash + keyHex(user.key)))

/** The address of a later account. The factory counts `accountIndex` across all users. */
export const sub = (options: Factory & { readonly accountIndex: number }): Either.Either<Address, InvalidInput> =>
  Either.map(checkSub(options), (account) => derive(account, u32Hex(account.accountIndex)))
