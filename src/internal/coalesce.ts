import type * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import { makeGate } from "./gate.js"

/** `undefined` sends that caller to `one`, for a result that the batch could not give. */
export type BatchResults<A, E> = ReadonlyArray<Either.Either<A, E> | undefined>

interface Batch<I, A, E> {
  readonly key: ReadonlyArray<unknown>
  readonly inputs: Array<I>
  readonly results: Deferred.Deferred<BatchResults<A, E>, E>
  waiting: number
  fiber?: Fiber.RuntimeFiber<unknown>
}

/**
 * Joins calls that are made at the same moment into one request. A lone call waits for no timer and goes
 * to `one`. A RequestResolver would join only the calls inside one `Effect.all` that asks for batching.
 */
export const coalesce = <I, A, E>(options: {
  readonly maxSize: number
  /** Calls share a request only if they have the same value for each of these services. */
  readonly apartBy: ReadonlyArray<{ readonly key: string }>
  /** With this many requests under way, further calls gather until one ends. Even a lone call then goes to `many`. */
  readonly atOnce?: number
  /** What the first caller waits for, so that others can join. Default: the fibers that were started or woken with it. */
  readonly gather?: Effect.Effect<void>
  readonly one: (input: I) => Effect.Effect<A, E>
  readonly many: (inputs: ReadonlyArray<I>) => Effect.Effect<BatchResults<A, E>, E>
}): ((input: I) => Effect.Effect<A, E>) => {
  const { gather = Effect.yieldNow() } = options
  const open = new Set<Batch<I, A, E>>()
  const inTurn = options.atOnce === undefined ? undefined : makeGate(options.atOnce)

  const join = (key: ReadonlyArray<unknown>): Batch<I, A, E> => {
    for (const batch of open) if (batch.key.every((part, at) => part === key[at])) return batch
    const batch = { key, inputs: [], results: Deferred.unsafeMake<BatchResults<A, E>, E>(FiberId.none), waiting: 0 }
    open.add(batch)
    return batch
  }

  const send = (batch: Batch<I, A, E>): Effect.Effect<unknown> => {
    if (inTurn === undefined) {
      open.delete(batch)
      if (batch.inputs.length === 1) return Deferred.done(batch.results, Exit.succeed([]))
    }
    const request = Effect.suspend(() => {
      open.delete(batch)
      return options.many(batch.inputs)
    })
    const run = Effect.intoDeferred(Effect.interruptible(inTurn?.(request) ?? request), batch.results)
    return Effect.map(Effect.forkDaemon(run), (fiber) => {
      batch.fiber = fiber
    })
  }

  const leave = (batch: Batch<I, A, E>): Effect.Effect<unknown> => {
    if (--batch.waiting > 0 || batch.fiber === undefined) return Effect.void
    open.delete(batch)
    return Fiber.interrupt(batch.fiber)
  }

  return (input) =>
    Effect.uninterruptibleMask((restore) =>
      Effect.contextWithEffect((context: Context.Context<never>) => {
        const batch = join(options.apartBy.map(({ key }) => context.unsafeMap.get(key)))
        const place = batch.inputs.push(input) - 1
        batch.waiting++
        if (batch.inputs.length === options.maxSize) open.delete(batch)
        const lead = place > 0 ? Effect.void : Effect.flatMap(gather, () => send(batch))
        return Effect.zipRight(lead, restore(Deferred.await(batch.results))).pipe(
          Effect.onInterrupt(() => leave(batch)),
          Effect.flatMap((results): Effect.Effect<A, E> => results[place] ?? restore(options.one(input))),
        )
      }),
    )
}
