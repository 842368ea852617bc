/** Trading on Hyperliquid. It holds no Dango service. */
export * as Hyperliquid from "./Hyperliquid.js"
export * as HyperliquidTrader from "./HyperliquidTrader.js"
