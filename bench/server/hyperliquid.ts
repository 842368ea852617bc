/** Just enough of Hyperliquid to send books as fast as a client takes them, and to take orders. */
import type { Duplex } from "node:stream"
import { setTimeout } from "node:timers/promises"
import type { WebSocket } from "ws"
import { textFrame } from "./frame.js"

export const coin = "BTC"
/** The books that a subscription gets. Their times count up from 1. */
export const bookCount = 10_000

const framesPerBatch = 100

const meta = JSON.stringify({ universe: [{ name: coin, szDecimals: 5, maxLeverage: 40 }] })

/** How long the reply to an action takes. */
export const replyMillis = 100

export const restingReply = (orders: number): string => {
  const statuses = Array.from({ length: orders }, (_, oid) => ({ resting: { oid } }))
  return JSON.stringify({ status: "ok", response: { type: "order", data: { statuses } } })
}

export const answerHyperliquid = async (body: string): Promise<string> => {
  const { type, action } = JSON.parse(body)
  if (action !== undefined) return setTimeout(replyMillis, restingReply(action.orders.length))
  return type === "meta" ? meta : JSON.stringify({ time: Date.now() })
}

/** Twenty levels a side, with the digits that the venue's BTC book has. */
const book = (time: number): string => {
  const side = (step: number) =>
    Array.from({ length: 20 }, (_, at) => ({
      px: `${105_000 + (time % 50) + step * (at + 1)}.0`,
      sz: `${(time + at) % 7}.${10_001 + ((time * 31 + at * 977) % 89_999)}`,
      n: 1 + (at % 9),
    }))
  return JSON.stringify({ channel: "l2Book", data: { coin, time, levels: [side(-1), side(1)] } })
}

let batches: ReadonlyArray<Buffer> | undefined

const sendBooks = async (wire: Duplex): Promise<void> => {
  batches ??= Array.from({ length: bookCount / framesPerBatch }, (_, batch) =>
    Buffer.concat(Array.from({ length: framesPerBatch }, (_, at) => textFrame(book(batch * framesPerBatch + at + 1)))),
  )
  for (const batch of batches) if (wire.writable) await new Promise((written) => wire.write(batch, written))
}

export const onHyperliquidSocket = (socket: WebSocket, wire: Duplex): void => {
  socket.on("error", () => socket.terminate())
  socket.on("message", (text) => {
    const data = JSON.parse(String(text))
    socket.send(
      JSON.stringify(data.method === "ping" ? { channel: "pong" } : { channel: "subscriptionResponse", data }),
    )
    if (data.method === "subscribe") void sendBooks(wire)
  })
}
