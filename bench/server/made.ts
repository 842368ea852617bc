/** Made-up market data in the node's shapes. A pair's id says how much: `perp/n500` has 500 of everything. */

/** The 500 of `perp/n500` and of `perp/n500x7`. */
export const amountOf = (pairId: unknown): number => Number(/^perp\/n(\d{1,7})/.exec(String(pairId))?.[1] ?? 0)

const tradesPerBlock = 20
const startedAt = Date.now()

const price = (at: number): string => `${1990 + (at % 23)}.${(at * 37) % 1000}`

const fill = (at: number) => ({
  blockHeight: 1 + Math.floor(at / tradesPerBlock),
  createdAt: new Date(startedAt + Math.floor(at / tradesPerBlock) * 500).toISOString().replace("Z", "000000Z"),
  orderId: String(5_000_000 + at),
  user: `0x${(at % 97).toString(16).padStart(40, "c")}`,
  size: `${at % 2 === 0 ? "" : "-"}${at % 3}.${1 + ((at * 7919) % 9_999)}`,
  fee: `0.${1 + ((at * 104_729) % 999_999)}`,
  fillId: String(1_000_000 + (at >> 1)),
  isMaker: at % 2 === 1,
})

/** One result of the `perpsTrades` subscription. */
export const trade = (pairId: string, at: number): object => {
  const { size, ...rest } = fill(at)
  const closes = at % 4 === 0
  const amounts = {
    fillPrice: price(at),
    fillSize: size,
    closingSize: closes ? size : "0",
    openingSize: closes ? "0" : size,
    realizedPnl: closes ? `-${at % 50}.${at % 997}` : "0",
    realizedFunding: closes ? "0.0123" : "0",
  }
  return { perpsTrades: { ...rest, ...amounts, tradeIdx: at % tradesPerBlock, pairId } }
}

/** One page of the `perpsEvents` list, newest first. */
export const history = (pairId: string, first: number, after: number): object => {
  const total = amountOf(pairId)
  const nodes = Array.from({ length: Math.min(first, total - after) }, (_, offset) => {
    const at = total - 1 - after - offset
    const { blockHeight, createdAt, orderId, user, size, fee, fillId, isMaker } = fill(at)
    const sizes = { fill_size: size, closing_size: "0", opening_size: size, realized_pnl: "0", realized_funding: "0" }
    const ids = { order_id: orderId, pair_id: pairId, user, fill_id: fillId }
    const data = { ...ids, ...sizes, fill_price: price(at), fee, is_maker: isMaker }
    const txHash = at.toString(16).toUpperCase().padStart(64, "A")
    const row = { blockHeight, createdAt, idx: at % tradesPerBlock, txHash, userAddr: user, pairId }
    return { ...row, eventType: "order_filled", data }
  })
  const end = after + nodes.length
  return { perpsEvents: { nodes, pageInfo: { hasNextPage: end < total, endCursor: String(end) } } }
}

/** The answer to `liquidity_depth`, with its keys in text order as the node sends them. */
export const depth = (pairId: string): object => {
  const side = (cents: (level: number) => number): object => {
    const prices = Array.from({ length: amountOf(pairId) }, (_, level) => String(cents(level) / 100)).sort()
    return Object.fromEntries(prices.map((key, at) => [key, { size: `1.${1 + at}`, notional: `${2000 + at}.25` }]))
  }
  const book = { bids: side((level) => 200_000 - level), asks: side((level) => 200_001 + level) }
  return { queryApp: { wasm_smart: book } }
}
