import * as Schema from "effect/Schema"
import { StoreError } from "../../errors/request.js"
import { describe } from "../../schema/codec/input.js"
import { Json } from "../../schema/codec/Json.js"

/** One account on one venue. Keys are apart for each. */
export interface Owner {
  /** Names the venue and its network, such as `dango:dango-1` or `hyperliquid:testnet`. */
  readonly venue: string
  readonly account: string
}

/** An idempotency key, with its owner. */
export interface Key extends Owner {
  readonly key: string
}

/** Signed bytes that are about to leave under a key. */
export interface Attempt extends Key {
  /** A digest of what the caller asked for, to tell a repeat from another order. */
  readonly fingerprint: string
  /** Names the signed bytes, such as their hash. */
  readonly id: string
  /** All that the venue's client needs to send them again and to settle them. It holds no secret. */
  readonly signed: Json
}

/** What was proved of an attempt: it `ran`, with any result, or it is `notRun` and never can run. */
export interface Settlement {
  readonly status: "ran" | "notRun"
  readonly result?: Json | undefined
}

/** A key's latest attempt. It is `open` until it is settled. */
export interface Entry extends Attempt {
  readonly status: "open" | Settlement["status"]
  readonly result?: Json | undefined
  /** Whether someone besides its signer may have sent its bytes. */
  readonly isShared?: boolean | undefined
}

export const Entry: Schema.Schema<Entry> = Schema.Struct({
  venue: Schema.String,
  account: Schema.String,
  key: Schema.String,
  fingerprint: Schema.String,
  id: Schema.String,
  signed: Json,
  status: Schema.Literal("open", "ran", "notRun"),
  result: Schema.optional(Json),
  isShared: Schema.optional(Schema.Boolean),
})

const maxKeyLength = 256

/** A caller's key. A database would cut text at a NUL, and store all lone surrogates as one character. */
export const IdempotencyKeyArg: Schema.Schema<string> = Schema.String.pipe(
  Schema.filter((key) => key.length > 0 && key.length <= maxKeyLength && !/[\p{Cc}\p{Cs}]/u.test(key), {
    message: ({ actual }) =>
      `expected 1 to ${maxKeyLength} characters and no control character, got ${describe(actual)}`,
  }),
)

export const nameOf = ({ venue, account, key }: Key): string => JSON.stringify([venue, account, key])

export const opened = ({ venue, account, key, fingerprint, id, signed }: Attempt): Entry => ({
  venue,
  account,
  key,
  fingerprint,
  id,
  signed,
  status: "open",
})

/** Whether an attempt may take the place of what its key holds. */
export const givesWay = (standing: Entry, attempt: Attempt): boolean =>
  standing.status === "notRun" && standing.fingerprint === attempt.fingerprint && standing.id !== attempt.id

/** For an entry that cannot be read, whether the journal or a venue's client finds that out. */
export const unreadable = ({ venue, account, key }: Key, problem: string): StoreError =>
  new StoreError({
    message: `The journal's row for key ${JSON.stringify(key)} of ${account} on ${venue} ${problem}. It was left as it is.`,
  })
