import * as Channel from "effect/Channel"
import * as Chunk from "effect/Chunk"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Stream from "effect/Stream"

/** What runs the readers' fibers in a backtest. It knows when a wait for the next value can be skipped. */
export interface Player {
  /** How many readers there are, of all topics. */
  readers: number
  /** Whether the caller is the only fiber that can run, so that giving the others their turn would change nothing. */
  readonly isAlone: () => boolean
  /** Plays what comes next within the caller's step, if the caller's wait would lead to nothing else. */
  readonly playInPlace: () => boolean
  /** Says that the caller's wait has ended. */
  readonly onWoken: () => void
}

export class CurrentPlayer extends Context.Reference<CurrentPlayer>()("effect-dango/CurrentPlayer", {
  defaultValue: (): Player | undefined => undefined,
}) {}

/** What one stream has yet to take. A backtest wakes it for each candle, and a `Mailbox` would take twice the steps. */
class Reader<A, E> {
  private ending: Exit.Exit<void, E> | undefined
  private resume: ((effect: Effect.Effect<void>) => void) | undefined

  constructor(
    private readonly keepsAll: boolean,
    private values: Array<A>,
    readonly player: Player | undefined,
  ) {}

  offer(value: A): void {
    if (this.ending !== undefined) return
    if (this.keepsAll && this.values.length > 0) this.values.push(value)
    else this.values = [value]
    this.wake()
  }

  end(exit: Exit.Exit<void, E>): void {
    this.ending ??= exit
    this.wake()
  }

  private wake(): void {
    const { resume } = this
    this.resume = undefined
    resume?.(Effect.void)
  }

  readonly take = (): Channel.Channel<Chunk.Chunk<A>, unknown, E, unknown, void> => {
    while (this.values.length === 0 && this.ending === undefined && this.player?.playInPlace()) {}
    const { values, ending } = this
    if (values.length === 0) return ending === undefined ? this.waitAndTake : Channel.fromEffect(ending)
    this.values = []
    return Channel.flatMap(Channel.write(Chunk.unsafeFromArray(values)), this.take)
  }

  private readonly waitAndTake = Channel.flatMap(
    Channel.fromEffect(
      Effect.async<void>((resume) => {
        if (this.values.length > 0 || this.ending !== undefined) resume(Effect.void)
        else this.resume = resume
      }),
    ),
    // Suspended, so that as many steps follow `onWoken` as follow `playInPlace`.
    () =>
      Channel.suspend(() => {
        this.player?.onWoken()
        return this.take()
      }),
  )
}

/** Values that plain code publishes, for any number of streams. `PubSub` has no way to end its readers. */
export class Topic<A, E = never> {
  private readonly readers = new Set<Reader<A, E>>()
  private ending: Exit.Exit<void, E> | undefined
  latest: A | undefined

  /** A reader of `state` starts with the latest value, and skips to it when slow. One of `events` gets each new one. */
  constructor(private readonly kind: "state" | "events") {}

  publish(value: A): void {
    this.latest = value
    for (const reader of this.readers) reader.offer(value)
  }

  /** Ends those that read now. With `forGood`, later ones too. */
  end(forGood: boolean, exit: Exit.Exit<void, E> = Exit.void): void {
    if (forGood) this.ending = exit
    for (const reader of this.readers) reader.end(exit)
  }

  readonly stream: Stream.Stream<A, E> = this.after(() =>
    this.kind === "state" && this.latest !== undefined ? [this.latest] : [],
  )

  /** Starts with `past`, which is read at the moment that the reader joins. */
  after(past: () => Iterable<A>): Stream.Stream<A, E> {
    const join = Effect.map(CurrentPlayer, (player) => {
      const reader = new Reader<A, E>(this.kind === "events", [...past()], player)
      if (player !== undefined) player.readers++
      this.readers.add(reader)
      if (this.ending !== undefined) reader.end(this.ending)
      return reader
    })
    const leave = (reader: Reader<A, E>) =>
      Effect.sync(() => {
        this.readers.delete(reader)
        if (reader.player !== undefined) reader.player.readers--
      })
    return Stream.fromChannel(Channel.acquireUseRelease(join, (reader) => reader.take(), leave))
  }
}
