/** An entry as a row. The entry itself is JSON in `body`; the other columns are for finding and checking it. */
import { bytesToHex } from "@noble/hashes/utils.js"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { sha256OfText } from "../crypto/scratchHash.js"
import type { StoreError } from "../errors/request.js"
import { Entry, type Key, nameOf, unreadable } from "../trading/journal/entry.js"

export const rowVersion = 1

/** An entry with the text that it is stored as, which a write compares to see that the row has not changed. */
export interface Stored {
  readonly entry: Entry
  readonly body: string
  readonly checksum: string
}

const checksumOf = (body: string): string => bytesToHex(sha256OfText(body)).slice(0, 16)

export const toStored = (entry: Entry): Stored => {
  const body = JSON.stringify(entry)
  return { entry, body, checksum: checksumOf(body) }
}

/** A row's `venue`, `account`, `idempotency_key`, `version`, `body` and `checksum`. */
export type Row = ReadonlyArray<unknown>

export const keyOf = ([venue, account, key]: Row): Key => ({
  venue: String(venue),
  account: String(account),
  key: String(key),
})

const decodeBody = Schema.decodeUnknownEither(Schema.parseJson(Entry))

export const fromRow = (row: Row): Either.Either<Stored, StoreError> => {
  const [, , , version, body, checksum] = row
  const key = keyOf(row)
  if (Number(version) > rowVersion) {
    return Either.left(unreadable(key, `has version ${Number(version)}, and needs a newer release of effect-dango`))
  }
  const damaged = (): StoreError => unreadable(key, "is damaged")
  if (Number(version) !== rowVersion || typeof body !== "string" || checksum !== checksumOf(body))
    return Either.left(damaged())
  return decodeBody(body).pipe(
    Either.mapLeft(damaged),
    Either.filterOrLeft((entry) => nameOf(entry) === nameOf(key), damaged),
    Either.map((entry) => ({ entry, body, checksum })),
  )
}
