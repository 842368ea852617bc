/** A rate limit in Redis, so that many processes can share one IP address. */
import * as Config from "effect/Config"
import type { ConfigError } from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { StoreError } from "../errors/request.js"
import * as RateLimiter from "../transport/RateLimiter.js"
import { type Connection, type Options as ConnectionOptions, connect, fromEnvironment } from "./connection.js"

/** Which Redis to use, and the limit. Give every process the same limit. */
export type Options = ConnectionOptions & RateLimiter.Options

// KEYS[1] is a list of the times of the requests in the window, oldest first. KEYS[2] lives as long as a pause.
const takeScript = `local paused = redis.call("PTTL", KEYS[2])
if paused > 0 then return paused end
local limit, window = tonumber(ARGV[1]), tonumber(ARGV[2])
local oldest = redis.call("LINDEX", KEYS[1], 0)
while oldest and oldest + window <= now do
  redis.call("LPOP", KEYS[1])
  oldest = redis.call("LINDEX", KEYS[1], 0)
end
if redis.call("LLEN", KEYS[1]) >= limit then
  return math.min(window, math.max(1, redis.call("LINDEX", KEYS[1], -limit) + window - now))
end
redis.call("RPUSH", KEYS[1], now)
redis.call("PEXPIRE", KEYS[1], ARGV[2])
return 0`

const pauseScript = `if redis.call("PTTL", KEYS[1]) < tonumber(ARGV[1]) then redis.call("SET", KEYS[1], "", "PX", ARGV[1]) end
return 0`

// Redis refuses an expiry that is not a whole number, or is endless. This is over a century.
const wholeMillis = (millis: number): number => Math.min(Math.ceil(millis), 2 ** 42)

const makeStore = ({ prefix, script }: Connection): RateLimiter.Store => {
  const [sent, paused] = [`${prefix}limiter:sent`, `${prefix}limiter:paused`]
  const take = script(takeScript, Schema.Number)
  const pause = script(pauseScript, Schema.Number)
  return {
    take: (limit, windowMillis) => take([sent, paused], [limit, wholeMillis(windowMillis)]),
    pause: (millis) => (millis > 0 ? Effect.asVoid(pause([paused], [wholeMillis(millis)])) : Effect.void),
  }
}

/** The limiter, on a connection of its own. Provide it to `Dango.layer` or `Dango.layerPublic`. */
export const layer = (options: Options): Layer.Layer<RateLimiter.RateLimiter, InvalidInput | StoreError> => {
  const { limit, window, ...redis } = options
  return Layer.scoped(
    RateLimiter.RateLimiter,
    Effect.flatMap(connect(redis), (connection) => RateLimiter.make({ limit, window }, makeStore(connection))),
  )
}

/** `layer` from `Config`. By default it reads `REDIS_URL`, and `DANGO_REDIS_PREFIX` if set. */
export const layerConfig = (
  options: Config.Config.Wrap<Options> = fromEnvironment(),
): Layer.Layer<RateLimiter.RateLimiter, InvalidInput | StoreError | ConfigError> =>
  Layer.unwrapEffect(Effect.map(Config.unwrap(options), layer))
