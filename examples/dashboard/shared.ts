/** What the page and its server agree on. */
import { Schema } from "effect"
import { Scalar, Tx } from "effect-dango"

export const symbol = "ETH"

/** How many one-minute candles the chart shows. */
export const candleCount = 60

/** How many prices the book shows on each side. */
export const bookDepth = 9

export const Venue = Schema.Literal("hyperliquid", "dango")
export type Venue = typeof Venue.Type

/** The reply to `GET /urls`: where each sandbox listens. */
export const Urls = Schema.Record({ key: Venue, value: Schema.String })

/** The body of `POST /dango/accounts`: the public half of a key. */
export const DangoKey = Schema.Struct({ key: Tx.Key, keyHash: Scalar.Hash })

/** The body of `POST /hyperliquid/accounts`, and the reply to both. */
export const Account = Schema.Struct({ address: Scalar.Address })
