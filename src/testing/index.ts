/**
 * Local exchanges, paper trading, backtests, a scripted Hyperliquid server, and mock layers.
 *
 * @module effect-dango/testing
 */
export * as Backtest from "../simulation/Backtest.js"
export * as PaperTrader from "../simulation/PaperTrader.js"
export * as Recording from "../simulation/Recording.js"
export * as HyperliquidSandbox from "./HyperliquidSandbox.js"
export * as HyperliquidServer from "./HyperliquidServer.js"
export * as Mock from "./Mock.js"
export * as Sample from "./Sample.js"
export * as Sandbox from "./Sandbox.js"
