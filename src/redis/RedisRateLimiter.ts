/** A rate limit in Redis, so that many processes can share one IP address. */
import type * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { StoreError } from "../errors/request.js"
import { Limiters, makeLimiters, type Store } from "../transport/limiter.js"
import * as RateLimiter from "../transport/RateLimiter.js"
import { type Connection, type Options as ConnectionOptions, configured, connect } from "./redisConnection.js"

/** Which Redis to use, and the limit. Give every process the same limit. */
export type Options = ConnectionOptions & RateLimiter.Options

// KEYS[1] is a list with the time of each unit of cost in the window, oldest first. KEYS[2] lives as long as a pause.
const takeScript = `local paused = redis.call("PTTL", KEYS[2])
if paused > 0 then return paused end
local window, most = tonumber(ARGV[2]), ARGV[3] - ARGV[1]
local oldest = redis.call("LINDEX", KEYS[1], 0)
while oldest and oldest + window <= now do
  redis.call("LPOP", KEYS[1])
  oldest = redis.call("LINDEX", KEYS[1], 0)
end
if redis.call("LLEN", KEYS[1]) > most then
  return math.min(window, math.max(1, redis.call("LINDEX", KEYS[1], -most - 1) + window - now))
end
for _ = 1, tonumber(ARGV[1]) do redis.call("RPUSH", KEYS[1], now) end
redis.call("PEXPIRE", KEYS[1], ARGV[2])
return 0`

const pauseScript = `if redis.call("PTTL", KEYS[1]) < tonumber(ARGV[1]) then redis.call("SET", KEYS[1], "", "PX", ARGV[1]) end
return 0`

// Redis refuses an expiry that is not a whole number, or is endless. This is over a century.
const wholeMillis = (millis: number): number => Math.min(Math.ceil(millis), 2 ** 42)

const makeStore = ({ script }: Connection, key: string): Store => {
  const [sent, paused] = [`${key}:sent`, `${key}:paused`]
  const take = script(takeScript, Schema.Number)
  const pause = script(pauseScript, Schema.Number)
  return {
    take: (limit, windowMillis, cost) => take([sent, paused], [cost, wholeMillis(windowMillis), limit]),
    pause: (millis) => (millis > 0 ? Effect.asVoid(pause([paused], [wholeMillis(millis)])) : Effect.void),
  }
}

const make = Effect.fnUntraced(function* ({ limit, window, ...redis }: Options) {
  const connection = yield* connect(redis)
  const key = `${connection.prefix}limiter`
  const dango = yield* RateLimiter.make({ limit, window }, makeStore(connection, key))
  const others = makeLimiters((name) => makeStore(connection, `${key}:${name}`))
  return Context.make(RateLimiter.RateLimiter, dango).pipe(Context.add(Limiters, others))
})

/**
 * The limiter, on a connection of its own. Provide it to a client's layer. `limit` and `window` are for Dango;
 * Hyperliquid's limits are counted apart, at the venue's own figures.
 */
export const layer = (options: Options): Layer.Layer<RateLimiter.RateLimiter | Limiters, InvalidInput | StoreError> =>
  Layer.scopedContext(make(options))

/** `layer` from `Config`. By default it reads `REDIS_URL`, and `DANGO_REDIS_PREFIX` if set. */
export const layerConfig = (
  options?: Config.Config.Wrap<Options>,
): Layer.Layer<RateLimiter.RateLimiter | Limiters, InvalidInput | StoreError | ConfigError> =>
  configured(layer, options)
