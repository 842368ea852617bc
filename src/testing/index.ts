/** A local exchange, a scripted Hyperliquid server, and mock layers. */

export * as Mock from "./Mock.js"
export * as Sample from "./Sample.js"
export * as HyperliquidServer from "./HyperliquidServer.js"
export * as Sandbox from "./sandboxClient.js"
