/** A transaction as the journal holds it. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { canonicalJson } from "../../crypto/canonicalJson.js"
import { hashOf, txHash } from "../../crypto/txHash.js"
import type { StoreError } from "../../errors/request.js"
import { member } from "../../schema/Json.js"
import type { Message } from "../../schema/Message.js"
import { Count } from "../../schema/Scalar.js"
import { type Attempt, type Entry, type Settlement, unreadable } from "../../trading/journal/entry.js"
import type { Request } from "../../trading/sending/keys.js"
import { WireTx } from "./checks.js"
import { type Fate, type Signed, track } from "./tracked.js"

const version = 1

const decodeSigned = Schema.decodeUnknownEither(
  Schema.Struct({ version: Schema.Literal(version), tx: WireTx, absentAt: Count }),
)
const decodeResult = Schema.decodeUnknownEither(Schema.Struct({ height: Count }))

export const fingerprintOf = (messages: ReadonlyArray<Message>): string =>
  hashOf(new TextEncoder().encode(canonicalJson(messages)))

export const toAttempt = (
  { venue, account, key, fingerprint }: Request,
  { txHash, tx, absentAt }: Signed,
): Attempt => ({
  venue,
  account,
  key,
  fingerprint,
  id: txHash,
  signed: { version, tx, absentAt },
})

export const toSettlement = (fate: Fate): Settlement =>
  fate.status === "ran" ? { status: "ran", result: { height: fate.height } } : { status: "notRun" }

export const fromEntry = (entry: Entry): Either.Either<Signed, StoreError> =>
  Either.gen(function* () {
    const damaged = (): StoreError => unreadable(entry, "is damaged")
    const found = member(entry.signed, "version")
    if (typeof found === "number" && found > version) {
      return yield* Either.left(unreadable(entry, `has version ${found}, and needs a newer release of effect-dango`))
    }
    const { tx, absentAt } = yield* Either.mapLeft(decodeSigned(entry.signed), damaged)
    const tracked = { ...track({ tx, txHash: txHash(tx) }, "out", absentAt), isKeyed: true }
    if (tracked.txHash !== entry.id) return yield* Either.left(damaged())
    if (entry.status !== "ran") return tracked
    const { height } = yield* Either.mapLeft(decodeResult(entry.result), damaged)
    return { ...tracked, absentAt: height - 1, fate: { status: "ran", height } }
  })
