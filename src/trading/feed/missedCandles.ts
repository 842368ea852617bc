import { WsError } from "../../errors/WsError.js"

/** Ends a stream of candles that would otherwise go on with a hole. `from` is in milliseconds. */
export const missedCandles = (from: number, cause: { readonly message: string }): WsError => {
  const message = `Candles since ${new Date(from).toISOString()} were missed, and could not be read: ${cause.message}`
  return new WsError({ reason: "Gap", message, cause })
}
