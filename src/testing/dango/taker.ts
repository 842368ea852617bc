/** The sandbox's own taker, which moves the market. Prices and sizes are scaled by 10^6. */

import { describe } from "../../schema/codec/input.js"
import type { JsonObject } from "../../schema/codec/Json.js"
import { accepts } from "../../simulation/engine/matching.js"
import { symbolOf } from "../../venues/dango/feed/dangoClient.js"
import { contracts, firstAccountAddress } from "./chain/addresses.js"
import { hashOf } from "./chain/canonical.js"
import type { Chain } from "./chain/chain.js"
import { readKey } from "./chain/credentials.js"
import { executeMessage } from "./chain/tx.js"
import { abs, divUp, max, min, ONE, print } from "./perps/fixed.js"
import { refuse } from "./perps/refusals.js"
import { marginDeposit, registration, runSetup } from "./setup.js"

const margin = 10n ** 12n * ONE
const slippage = ONE / 200n

/** The taker's address. Its account is opened on first use, so it takes no user index in a sandbox that never needs it. */
const takerOf = (chain: Chain): string => {
  const ethereum = `0x${"a002".padStart(40, "0")}`
  const user = { key: readKey({ ethereum }, "key"), keyHash: hashOf(ethereum), seed: 0 }
  const address = firstAccountAddress(user)
  if (chain.state.accounts.get(address) === undefined) {
    runSetup(chain, [registration(user), ...marginDeposit(address, margin)])
  }
  return address
}

/** Trades in a block of its own, and gives the chain's refusal if there is one. */
const submit = (chain: Chain, pairId: string, size: bigint, kind: JsonObject): string | undefined => {
  const order = { pair_id: pairId, size: print(size), kind, reduce_only: false }
  const message = executeMessage(contracts.perps, { trade: { submit_order: order } })
  return chain.runUnsigned("executeAs", [[takerOf(chain), [message]]]).txs[0]?.outcome.error
}

/** The best level of a side that a price reaches, leaving out the vault's quotes, which move aside by themselves. */
const nextLevel = (
  chain: Chain,
  pairId: string,
  isBid: boolean,
  target: bigint,
): { price: bigint; size: bigint } | undefined => {
  let level: { price: bigint; size: bigint } | undefined
  for (const order of chain.state.perps.orders({ pairId, isBid })) {
    if (!accepts(order, level?.price ?? target)) break
    if (order.user !== contracts.perps) level = { price: order.price, size: (level?.size ?? 0n) + abs(order.size) }
  }
  return level
}

/**
 * Fills every order that a price reaches, and leaves the oracle there; then trades a signed size if it can. The
 * oracle stops at each level on the way, since the chain removes an order that is matched too far from it.
 */
export const tradeTo = (chain: Chain, symbol: string, target: bigint, size = 0n): void => {
  const { perps } = chain.state
  const listed = perps.pairIds()
  const pairId =
    listed.find((id) => id === symbol || symbolOf(id) === symbol) ??
    refuse(`the listed symbols are ${listed.map(symbolOf).join(", ")}, got ${describe(symbol)}`)
  const { min_order_size, max_market_slippage } = perps.pairParam(pairId)
  const before = chain.feed.get(pairId)

  for (const isBid of [true, false]) {
    for (let level = nextLevel(chain, pairId, isBid, target); level; level = nextLevel(chain, pairId, isBid, target)) {
      chain.feed.set(pairId, level.price)
      const wanted = max(level.size, divUp(min_order_size, level.price))
      const limit = { limit_price: print(level.price), time_in_force: "IOC" }
      const refusal = submit(chain, pairId, isBid ? -wanted : wanted, { limit })
      if (refusal === undefined) continue
      if (before !== undefined) chain.feed.set(pairId, before)
      refuse(refusal)
    }
  }
  chain.feed.set(pairId, target)
  if (size === 0n) chain.runUnsigned("setup", [])
  else submit(chain, pairId, size, { market: { max_slippage: print(min(slippage, max_market_slippage)) } })
}
