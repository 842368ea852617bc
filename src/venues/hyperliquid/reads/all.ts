import type { Connection } from "../connection.js"
import { accountReads } from "./accountRead.js"
import { type ActivityReads, makeActivityReads } from "./activity.js"
import type { Agents } from "./agents.js"
import { type MarketReads, makeMarketReads } from "./markets.js"
import type { Requests } from "./requests.js"
import { makeSettingsReads, type SettingsReads } from "./settings.js"
import { makeStateReads, type StateReads } from "./state.js"

/** All that can be read. Books, prices and candles are in `Feed`. */
export interface Reads extends MarketReads, StateReads, ActivityReads, SettingsReads {}

export const makeReads = (connection: Connection, requests: Requests, agents: Agents, own?: string): Reads => {
  const read = accountReads(own)
  return {
    ...makeMarketReads(connection, requests),
    ...makeStateReads(connection, requests, agents, read),
    ...makeActivityReads(connection, requests, agents, read),
    ...makeSettingsReads(connection, requests, read),
  }
}
