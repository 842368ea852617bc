import { ripemd160 } from "@noble/hashes/legacy.js"
import { sha256 } from "./canonical.js"
import type { Registration } from "./documents.js"

/** The built-in contracts. */
export const contracts = {
  accountFactory: "0x18d28bafcdf9d4574f920ea004dea2d13ec16f6b",
  bank: "0xe0b49f70991ecab05d5d7dc1f71e4ede63c8f2b7",
  gateway: "0xc51e2cbe9636a90c86463ac3eb18fbee92b700d1",
  ism: "0xdc68d6c82f5e4386294e7fda27317ab6ae8ff54c",
  mailbox: "0x974e57564ed3ed7d8f99d0c359fd03f3d78259c7",
  va: "0x75f38c6fcfc2fb8333e5c3ef89d13b7036abe3ff",
  oracle: "0xcedc5f73cbb963a48471b849c3650e6e34cd3b6d",
  perps: "0x90bc84df68d1aa59a857e04ed529e9a26edbea4f",
  warp: "0x981e6817442143ce5128992c7ab4a317321f00e9",
} as const

/** The settlement and gas token. It has six decimals. */
export const usdc = "bridge/usdc"

/** The hash of the code that every account runs. */
export const accountCodeHash = "D86E8112F3C4C4442126F8E9F44F16867DA487F29052BF91B810457DB34209A4"

const keyTags = { secp256r1: "00", secp256k1: "01", ethereum: "02" }

const u32Hex = (value: number): string => value.toString(16).padStart(8, "0")

const derive = (saltHex: string): string => {
  const preimage = Buffer.from(contracts.accountFactory.slice(2) + accountCodeHash + saltHex, "hex")
  return `0x${Buffer.from(ripemd160(sha256(preimage))).toString("hex")}`
}

/** The address of a user's first account. */
export const firstAccountAddress = ({ key, keyHash, seed }: Registration): string => {
  const keyHex = key.scheme === "ethereum" ? key.value.slice(2) : Buffer.from(key.value, "base64").toString("hex")
  return derive(u32Hex(seed) + keyHash + keyTags[key.scheme] + keyHex.padStart(66, "0"))
}

/** The address of any later account. */
export const laterAccountAddress = (accountIndex: number): string => derive(u32Hex(accountIndex))

/** The chain's owner is user 0. Nobody holds the key, so it acts only through the sandbox's controls. */
export const ownerRegistration: Registration = {
  key: { scheme: "ethereum", value: "0x000000000000000000000000000000000000dead" },
  keyHash: "0000000000000000000000000000000000000000000000000000000000000000",
  seed: 0,
}

/** The address of `ownerRegistration`. */
export const owner = "0x59b5e08103f7fdb6de6e2191690b6dc3cb57b5ae"
