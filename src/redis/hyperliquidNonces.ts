/** Each Hyperliquid key's last nonce, under one Redis key. */
import * as Schema from "effect/Schema"
import { furthestAheadMillis, type Nonces } from "../venues/hyperliquid/sending/nonces.js"
import type { Connection } from "./connection.js"

// Once it has expired, the venue's clock is past it. Lua would print a number of this size with an exponent.
const nextScript = `local least = tonumber(ARGV[1])
local last = tonumber(redis.call("GET", KEYS[1])) or 0
local nonce = (last >= least and last < least + ${furthestAheadMillis}) and last + 1 or least
redis.call("SET", KEYS[1], string.format("%.0f", nonce), "PX", ${2 * furthestAheadMillis})
return nonce`

export const hyperliquidNonces = ({ prefix, script }: Connection): Nonces["Type"] => {
  const next = script(nextScript, Schema.Number)
  return (key, atLeast) => next([`${prefix}hyperliquid:nonces:v1:${key}`], [atLeast])
}
