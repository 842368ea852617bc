/** Local exchanges, a scripted Hyperliquid server, and mock layers. */

export * as HyperliquidSandbox from "./HyperliquidSandbox.js"
export * as HyperliquidServer from "./HyperliquidServer.js"
export * as Mock from "./Mock.js"
export * as Recording from "./Recording.js"
export * as Sample from "./Sample.js"
export * as Sandbox from "./Sandbox.js"
