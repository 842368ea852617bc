import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Mailbox from "effect/Mailbox"
import * as Stream from "effect/Stream"

/** Values that plain code publishes, for any number of streams. `PubSub` has no way to end its readers. */
export class Topic<A, E = never> {
  private readonly readers = new Set<Mailbox.Mailbox<A, E>>()
  private ending: Exit.Exit<void, E> | undefined
  latest: A | undefined

  /** A reader of `state` starts with the latest value, and skips to it when slow. One of `events` gets each new one. */
  constructor(private readonly kind: "state" | "events") {}

  publish(value: A): void {
    this.latest = value
    for (const reader of this.readers) reader.unsafeOffer(value)
  }

  /** Ends those that read now. With `forGood`, later ones too. */
  end(forGood: boolean, exit: Exit.Exit<void, E> = Exit.void): void {
    if (forGood) this.ending = exit
    for (const reader of this.readers) reader.unsafeDone(exit)
  }

  readonly stream: Stream.Stream<A, E> = this.after(() =>
    this.kind === "state" && this.latest !== undefined ? [this.latest] : [],
  )

  /** Starts with `past`, which is read at the moment that the reader joins. */
  after(past: () => Iterable<A>): Stream.Stream<A, E> {
    return Stream.unwrapScoped(
      Effect.gen(this, function* () {
        const reader = yield* Mailbox.make<A, E>(
          this.kind === "state" ? { capacity: 1, strategy: "sliding" } : undefined,
        )
        yield* Effect.addFinalizer(() => Effect.sync(() => this.readers.delete(reader)))
        this.readers.add(reader)
        for (const value of past()) reader.unsafeOffer(value)
        if (this.ending !== undefined) reader.unsafeDone(this.ending)
        return Mailbox.toStream(reader)
      }),
    )
  }
}
