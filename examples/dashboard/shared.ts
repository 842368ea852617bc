/** What the page and its server agree on. */
import { Schema } from "effect"
import { Scalar, Tx } from "effect-dango"

export const pairId = "perp/ethusd"

/** The width of one row of the book, in USD. */
export const bucketSize = "0.5"

/** How many one-second candles the chart shows. */
export const candleCount = 80

/** The reply to `GET /node`. */
export const NodeAddress = Schema.Struct({ url: Schema.String })

/** The body of `POST /accounts`: the public half of a key. */
export const NewAccount = Schema.Struct({ key: Tx.Key, keyHash: Scalar.Hash })

/** The body of `POST /fund`. */
export const Funding = Schema.Struct({ address: Scalar.Address })
