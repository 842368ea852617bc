/** A local exchange, a scripted Hyperliquid server, and mock layers. */

export * as HyperliquidServer from "./HyperliquidServer.js"
export * as Mock from "./Mock.js"
export * as Sample from "./Sample.js"
export * as Sandbox from "./Sandbox.js"
