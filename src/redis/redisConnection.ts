/** A connection on which a command is sent at once or not at all, and never twice. */

import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { Redis } from "ioredis"
import { InvalidInput } from "../errors/InvalidInput.js"
import { StoreError } from "../errors/request.js"
import { nameVariable, optional, variable } from "../internal/config.js"
import { timeoutFail } from "../internal/timeout.js"
import { DurationArg } from "../schema/codec/arguments.js"
import { accept, checkInput, clip } from "../schema/codec/input.js"

/** Which Redis to use: give `url` or `client`. */
export type Options = {
  /** Starts every key. Processes share state only if it is the same. Default `"effect-dango:"`. */
  readonly prefix?: string | undefined
  /** For connecting and for each command, up to a minute. Default 2 seconds. */
  readonly timeout?: Duration.DurationInput | undefined
} & (
  | {
      /** A `redis://` or `rediss://` URL. */
      readonly url: string | Redacted.Redacted<string>
      readonly client?: undefined
    }
  | {
      /** Your own ioredis client. A second connection is opened with its settings, and yours is left as it is. */
      readonly client: Redis
      readonly url?: undefined
    }
)

export interface Connection {
  readonly prefix: string
  readonly timeoutMillis: number
  /** Runs a Lua script, which Redis does atomically. `now` is defined in it, as Redis's time in milliseconds. */
  readonly script: <A>(
    lua: string,
    reply: Schema.Schema<A>,
  ) => (keys: ReadonlyArray<string>, args: ReadonlyArray<string | number>) => Effect.Effect<A, StoreError>
}

// Neither is echoed, since it may hold a password.
const UrlArg = accept<string, string | Redacted.Redacted<string>>((input) => {
  const text: unknown = Redacted.isRedacted(input) ? Redacted.value(input) : input
  return typeof text === "string" && /^rediss?:\/\//.test(text) && URL.canParse(text) && new URL(text).hostname !== ""
    ? Either.right(text)
    : Either.left("expected a redis:// or rediss:// URL with a host")
}, identity)

const ClientArg = accept<Redis, Redis>(
  (input) =>
    Predicate.hasProperty(input, "duplicate") && input.isCluster === false
      ? Either.right(input)
      : Either.left("expected an ioredis client that is not a Cluster"),
  identity,
)

const checkOptions = checkInput(
  Schema.Struct({
    url: Schema.optional(UrlArg),
    client: Schema.optional(ClientArg),
    prefix: Schema.optional(Schema.String),
    timeout: Schema.optional(DurationArg),
  }),
  "options",
)

const longestTimeout = 60_000

const defineNow = `local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)
`

// Only the text is kept: ioredis attaches the command to its error, and for AUTH that holds the password.
const textOf = (error: unknown): string =>
  error instanceof Error
    ? clip(error.message || (Predicate.hasProperty(error, "code") ? `${error.code}` : error.name), 300)
    : "no reason given"

const isRefusal = (error: unknown): boolean => error instanceof Error && error.name === "ReplyError"

const unreachable = (error: unknown): StoreError =>
  new StoreError({ message: `Redis is down or silent (${textOf(error)}), so nothing was sent. Try again later.` })

const cannotConnect = (why: string): StoreError =>
  new StoreError({ message: `Cannot connect to Redis (${why}). Check the URL and the server.` })

const open = (source: Redis | string, timeoutMillis: number): Either.Either<Redis, InvalidInput> =>
  Either.try({
    // As overrides of a duplicate, these win over a client's own settings and over a URL's query.
    try: () =>
      (typeof source === "string" ? new Redis(source, { lazyConnect: true }) : source).duplicate({
        lazyConnect: true,
        enableOfflineQueue: false,
        enableReadyCheck: true,
        enableAutoPipelining: false,
        autoResendUnfulfilledCommands: false,
        maxRetriesPerRequest: 0,
        reconnectOnError: (error) => error.message.startsWith("READONLY"),
        retryStrategy: (tries) => Math.min(tries * 50, 1_000),
        connectTimeout: timeoutMillis,
        commandTimeout: timeoutMillis,
        disconnectTimeout: 0,
        stringNumbers: false,
      }),
    catch: () => new InvalidInput({ field: "url", reason: "cannot be read; percent-encode any password in it" }),
  })

/** Connects, or fails. From then on it reconnects by itself until the scope closes. */
export const connect = Effect.fnUntraced(function* (
  options: Options,
): Effect.fn.Return<Connection, InvalidInput | StoreError, Scope.Scope> {
  const { url, client, prefix = "effect-dango:", timeout = Duration.seconds(2) } = yield* checkOptions(options)
  const source = url ?? client
  if (source === undefined || (url !== undefined && client !== undefined)) {
    return yield* new InvalidInput({ field: "options", reason: "give exactly one of url and client" })
  }
  const timeoutMillis = Math.ceil(Duration.toMillis(timeout))
  if (timeoutMillis > longestTimeout) return yield* new InvalidInput({ field: "timeout", reason: "is over a minute" })

  const redis = yield* Effect.acquireRelease(
    Effect.suspend(() => open(source, timeoutMillis)),
    (opened) => Effect.sync(() => opened.disconnect()),
  )
  let lastError: unknown
  redis.on("error", (error) => {
    lastError = error
  })
  // A database that does not exist shows only as an error event, after which ioredis would use database 0.
  yield* Effect.async<void, StoreError>((resume) => {
    const fail = (error: unknown): void => resume(cannotConnect(textOf(error)))
    redis.once("error", fail)
    redis.connect().then(() => resume(Effect.void), fail)
    // ioredis bounds each step, but asks a server that is loading its data again and again.
  }).pipe(timeoutFail(3 * timeoutMillis, () => cannotConnect("it did not become ready")))

  const onFailure = (error: unknown): StoreError => {
    if (isRefusal(error)) return new StoreError({ message: `Redis refused a command: ${textOf(error)}` })
    if (redis.status !== "ready") return unreachable(lastError ?? error)
    // Dropping a silent connection makes every later command fail at once, until Redis answers again.
    lastError = error
    redis.stream.destroy()
    return unreachable(error)
  }

  return {
    prefix,
    timeoutMillis,
    script: (lua, reply) => {
      const text = defineNow + lua
      const decode = Schema.decodeUnknownEither(reply)
      const unexpected = () =>
        new StoreError({ message: "Redis gave an unexpected reply. It must be version 5 or later." })
      return (keys, args) =>
        Effect.flatMap(
          Effect.tryPromise({ try: () => redis.eval(text, keys.length, ...keys, ...args), catch: onFailure }),
          (answer) => Either.mapLeft(decode(answer), unexpected),
        )
    },
  }
})

/** A layer with its options from `Config`: by default from `REDIS_URL`, and `DANGO_REDIS_PREFIX` if set. */
export const configured = <Given, A>(
  layer: (options: Given | Options) => Layer.Layer<A, InvalidInput | StoreError>,
  options: Config.Config.Wrap<Given> | undefined,
): Layer.Layer<A, InvalidInput | StoreError | ConfigError> => {
  if (options !== undefined) return Layer.unwrapEffect(Effect.map(Config.unwrap(options), layer))
  const variables = Config.all({ url: variable("REDIS_URL"), prefix: optional(variable("DANGO_REDIS_PREFIX")) })
  return Layer.mapError(Layer.unwrapEffect(Effect.map(variables, layer)), nameVariable({ url: "REDIS_URL" }))
}
