/**
 * Trading on Hyperliquid. It holds no Dango service.
 *
 * @module effect-dango/hyperliquid
 */
export * as Hyperliquid from "./Hyperliquid.js"
export * as HyperliquidTrader from "./HyperliquidTrader.js"
