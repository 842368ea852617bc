/** Every error. One that is listed here is public, and is known to `isDangoError`. */
export * from "./AccountNotFound.js"
export * from "./FeedError.js"
export * from "./InvalidInput.js"
export * from "./keys.js"
export * from "./order.js"
export * from "./request.js"
export * from "./transaction.js"
export * from "./WsError.js"
