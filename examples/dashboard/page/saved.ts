/**
 * What the page keeps in `localStorage`, so that a reload finds the same account.
 *
 * The private key is kept as plain text, where any script on this origin can read it. That is fit only for a sandbox's
 * play money. For real money, sign with `Wallet.fromProvider` or a passkey, or keep the key with `Keystore.encrypt`.
 */
import { Data, Effect, Schema } from "effect"
import { Passkey, Secret } from "effect-dango"
import { Venue } from "../shared.js"

const item = "effect-dango-sandbox"

const Saved = Schema.Struct({
  version: Schema.Literal(1),
  /** The throwaway key, which owns the account on both venues. */
  sandboxKey: Schema.Redacted(Schema.Uint8ArrayFromHex.pipe(Schema.filter(({ length }) => length === 32))),
  /** The venue that was chosen last. */
  venue: Venue,
  /** Only its public half. */
  passkey: Schema.optional(Passkey.Passkey),
  signsWithPasskey: Schema.Boolean,
})
type Saved = typeof Saved.Type

const SavedText = Schema.parseJson(Saved)

export class StorageError extends Data.TaggedError("StorageError")<{
  readonly reason: "Blocked" | "Unreadable"
}> {
  override get message(): string {
    return this.reason === "Blocked"
      ? "The browser will not store the account's key. Allow site data for this page, and reload it."
      : "The account that this browser has saved is damaged, or comes from a newer version of this page."
  }
}

const withStorage = <A>(use: (storage: Storage) => A): Effect.Effect<A, StorageError> =>
  Effect.try({ try: () => use(localStorage), catch: () => new StorageError({ reason: "Blocked" }) })

const write = (saved: Saved): Effect.Effect<void, StorageError> =>
  withStorage((storage) => storage.setItem(item, Schema.encodeSync(SavedText)(saved)))

/** What was saved, or on a first visit a new key. What cannot be read is left as it is. */
export const load: Effect.Effect<Saved, StorageError> = Effect.gen(function* () {
  const text = yield* withStorage((storage) => storage.getItem(item))
  if (text !== null) {
    return yield* Effect.mapError(Schema.decode(SavedText)(text), () => new StorageError({ reason: "Unreadable" }))
  }
  const first: Saved = {
    version: 1,
    sandboxKey: yield* Secret.randomKey(),
    venue: "hyperliquid",
    signsWithPasskey: false,
  }
  return yield* Effect.as(write(first), first)
})

/** Reads afresh, since another tab may have saved something meanwhile. */
export const update = (change: Partial<Saved>): Effect.Effect<void, StorageError> =>
  Effect.flatMap(load, (saved) => write({ ...saved, ...change }))

export const forget: Effect.Effect<void, StorageError> = withStorage((storage) => storage.removeItem(item))
