/** A node that works each answer out once and then repeats it, so that it is far quicker than any client. */
import { once } from "node:events"
import { createServer } from "node:http"
import type { Duplex } from "node:stream"
import { type WebSocket, WebSocketServer } from "ws"
import { textFrame } from "./frame.js"
import { answerHyperliquid, onHyperliquidSocket } from "./hyperliquid.js"
import { amountOf, depth, history, trade } from "./made.js"

const answer = async (sandboxUrl: string, body: string): Promise<string> => {
  const { variables } = JSON.parse(body)
  const book = variables.request?.wasm_smart?.msg.liquidity_depth
  if (book !== undefined) return JSON.stringify({ data: depth(book.pair_id) })
  if (variables.pairId !== undefined) {
    return JSON.stringify({ data: history(variables.pairId, variables.first, Number(variables.after ?? 0)) })
  }
  const headers = { "content-type": "application/json" }
  return (await fetch(`${sandboxUrl}/graphql`, { method: "POST", headers, body })).text()
}

const framesPerBatch = 100
const mostKeptTrades = 50_000
const batches = new Map<string, Buffer>()

const batchOf = (id: string, pairId: string, from: number): Buffer => {
  const key = `${id} ${pairId} ${from}`
  const length = Math.min(framesPerBatch, amountOf(pairId) - from)
  const next = (at: number): string => JSON.stringify({ type: "next", id, payload: { data: trade(pairId, at) } })
  const batch = batches.get(key) ?? Buffer.concat(Array.from({ length }, (_, at) => textFrame(next(from + at))))
  if (amountOf(pairId) <= mostKeptTrades) batches.set(key, batch)
  return batch
}

/** Writes past `ws`, whose work for each frame would make the server the slow side. */
const sendTrades = async (wire: Duplex, id: string, pairId: string): Promise<void> => {
  for (let from = 0; from < amountOf(pairId) && wire.writable; from += framesPerBatch) {
    await new Promise((written) => wire.write(batchOf(id, pairId, from), written))
  }
}

const onSocket = (socket: WebSocket, wire: Duplex): void => {
  socket.on("error", () => socket.terminate())
  socket.on("message", (data) => {
    const { type, id, payload } = JSON.parse(String(data))
    if (type === "connection_init") socket.send('{"type":"connection_ack"}')
    else if (type === "ping") socket.send('{"type":"pong"}')
    else if (type === "subscribe") void sendTrades(wire, id, payload.variables.pairId)
  })
}

/** Listens on loopback, and gives its URL. What it cannot make up, it asks the sandbox. */
export const serveCanned = async (sandboxUrl: string): Promise<string> => {
  const answers = new Map<string, Buffer>()
  const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    let body = ""
    request.setEncoding("utf8").on("data", (part) => {
      body += part
    })
    request.on("end", async () => {
      if (request.url?.startsWith("/hyperliquid/")) {
        return response.setHeader("content-type", "application/json").end(await answerHyperliquid(body))
      }
      const reply = answers.get(body) ?? Buffer.from(await answer(sandboxUrl, body))
      answers.set(body, reply)
      response.writeHead(200, { "content-type": "application/json", "content-length": reply.length }).end(reply)
    })
  })
  new WebSocketServer({ server }).on("connection", (socket, request) =>
    (request.url === "/hyperliquid/ws" ? onHyperliquidSocket : onSocket)(socket, request.socket),
  )
  await once(server.listen(0, "127.0.0.1"), "listening")
  const address = server.address()
  return `http://127.0.0.1:${typeof address === "object" ? address?.port : address}`
}
