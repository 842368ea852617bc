/**
 * Nonces and a rate limit that many processes share. Needs `npm install ioredis@5`.
 *
 * @module effect-dango/redis
 */
export * as RedisNonceStore from "./RedisNonceStore.js"
export * as RedisRateLimiter from "./RedisRateLimiter.js"
