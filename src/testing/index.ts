/** A local exchange, a scripted Hyperliquid server, and mock layers. */
export * as Sandbox from "./sandboxClient.js"
