import { dango } from "./dango/venue.js"
import { hyperliquid } from "./hyperliquid/venue.js"
import type { Venue } from "./venue.js"

/** What `--api` chooses from. */
export const venues = { graphql: dango("graphql"), rest: dango("rest"), hyperliquid } satisfies Record<string, Venue>
