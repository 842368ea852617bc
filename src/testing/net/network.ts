/** Requests and replies, and the network that carries, limits and breaks them. */
import * as Either from "effect/Either"
import { type CheckedFault, FaultPlan } from "./faults.js"
import type { Time } from "./time.js"

/** The largest body or socket message that is read, in bytes. */
export const maxBodyBytes = 4 * 1024 * 1024

/** An HTTP request. Header names are in lower case. */
export interface Request {
  readonly method: string
  readonly path: string
  readonly params: URLSearchParams
  readonly headers: Readonly<Record<string, string | ReadonlyArray<string> | undefined>>
  readonly body: string
  /** The size of the body as it was sent. `body` is empty past `maxBodyBytes`. */
  readonly bodyBytes: number
  readonly remoteIp: string | undefined
}

/** An HTTP reply. */
export interface Reply {
  readonly status: number
  readonly headers: Readonly<Record<string, string>>
  readonly body: string
}

/** A reply that is not ready yet, such as one that waits for a block. It calls `done` once. */
export type LateReply = (done: (reply: Reply) => void) => void

/** A request that has been recognised, and has not run yet. `path` is its method and path pattern. */
export interface Job<Route extends string = string> {
  readonly route: Route
  readonly path: string
  readonly run: () => Reply | LateReply
}

/** A reply in plain text. */
export const textReply = (status: number, body: string): Reply => ({
  status,
  headers: { "content-type": "text/plain; charset=utf-8" },
  body,
})

/** An error page, as a proxy gives. */
export const htmlReply = (status: number, title: string): Reply => ({
  status,
  headers: { "content-type": "text/html" },
  body: `<!DOCTYPE html><html><head><title>${status} ${title}</title></head><body><h1>${title}</h1></body></html>`,
})

/** A reply in JSON. */
export const jsonReply = (status: number, value: unknown, contentType = "application/json"): Reply => ({
  status,
  headers: { "content-type": contentType },
  body: JSON.stringify(value),
})

/** The reply to a body that is over a limit. */
export const tooLarge = (limit: number): Reply => textReply(413, `the body is larger than ${limit} bytes`)

/** Words a bug in the sandbox, so that it cannot pass for one of the venue's refusals. */
export const faultText = (error: unknown): string =>
  `bug in the sandbox: ${error instanceof Error ? (error.stack ?? error.message) : String(error)}`

/** A server's own count of what a client has spent: at most `limit` in any `millis`. */
export class SlidingWindow {
  private readonly spent: Array<{ readonly at: number; readonly cost: number }> = []
  private total = 0

  constructor(
    private readonly time: Time,
    private readonly limit: number,
    private readonly millis: number,
  ) {}

  /** Counts the cost and gives 0, or gives the milliseconds until the oldest cost leaves the window. */
  admit(cost = 1): number {
    const now = this.time.millis()
    while (this.spent[0] !== undefined && this.spent[0].at + this.millis <= now) {
      this.total -= this.spent.shift()?.cost ?? 0
    }
    const [oldest] = this.spent
    if (oldest !== undefined && this.total + cost > this.limit) return oldest.at + this.millis - now
    this.charge(cost)
    return 0
  }

  /** Counts a cost that is known only once the work is done. */
  charge(cost: number): void {
    this.total += cost
    this.spent.push({ at: this.time.millis(), cost })
  }
}

/** What reaches the caller: a reply, the first half of one, or a broken connection. */
export type Delivery = { readonly type: "whole" | "cut"; readonly reply: Reply } | { readonly type: "lost" }

/** What stands in front of a venue: its rate limit, and its own words for a refusal. */
export interface Gateway<J extends Job> {
  /** Counts a request against the limit and gives 0, or gives the milliseconds until there is room for it. */
  readonly admit: (job: J) => number
  readonly tooManyRequests: (retryAfterMillis: number | undefined) => Reply
  readonly serverError: (status: number) => Reply
}

const run = (job: Job, done: (reply: Reply) => void): void => {
  const reply = Either.getOrElse(Either.try(job.run), (error) => textReply(500, faultText(error)))
  if (typeof reply === "function") reply(done)
  else done(reply)
}

const countIn = <K>(counts: Map<K, number>, key: K): void => void counts.set(key, (counts.get(key) ?? 0) + 1)

/** All that lies between a client and the venue: it counts requests, limits their rate and breaks some. */
export class Network<J extends Job = Job> {
  readonly faults = new FaultPlan()
  readonly requests = new Map<J["route"], number>()
  readonly requestsByPath = new Map<string, number>()
  readonly faultsByType = new Map<CheckedFault["type"], number>()
  rateLimited = 0
  /** The milliseconds of a round trip. */
  latency = 0
  private readonly inTransit: Array<() => void> = []

  constructor(
    private readonly time: Time,
    private readonly gateway: Gateway<J>,
    private readonly restart: () => void,
  ) {}

  /** Runs a step after one leg of a round trip. Steps keep their order, even if the latency changes. */
  readonly carry = (step: () => void): void => {
    if (this.latency === 0 && this.inTransit.length === 0) step()
    else {
      this.inTransit.push(step)
      this.time.after(this.latency / 2, () => this.inTransit.shift()?.())
    }
  }

  /** Carries an HTTP request. It runs even if its caller has given up by then. */
  request(job: J, deliver: (delivery: Delivery) => void): void {
    this.carry(() => this.admit(job, (delivery) => this.carry(() => deliver(delivery))))
  }

  private admit(job: J, deliver: (delivery: Delivery) => void): void {
    const wait = this.gateway.admit(job)
    if (wait === 0) {
      this.message(job, deliver)
      return
    }
    this.count(job)
    this.rateLimited++
    deliver({ type: "whole", reply: this.gateway.tooManyRequests(wait) })
  }

  /** Carries a request on an open socket, which the rate limit does not see. */
  message(job: J, deliver: (delivery: Delivery) => void): void {
    this.count(job)
    const fault = this.faults.next(job.route)
    if (fault !== undefined) countIn(this.faultsByType, fault.type)
    const answer = (reply: Reply): void => deliver({ type: "whole", reply })
    switch (fault?.type) {
      case undefined:
        run(job, answer)
        break
      case "delayRequest":
        this.time.after(fault.duration, () => run(job, answer))
        break
      case "delayReply":
        run(job, (reply) => this.time.after(fault.duration, () => answer(reply)))
        break
      case "loseRequest":
        deliver({ type: "lost" })
        break
      case "loseReply":
      case "restart":
        run(job, () => {
          if (fault.type === "restart") this.restart()
          deliver({ type: "lost" })
        })
        break
      case "cutBody":
        run(job, (reply) => deliver({ type: "cut", reply }))
        break
      case "rateLimit":
        answer(this.gateway.tooManyRequests(fault.retryAfter))
        break
      case "serverError": {
        const fail = (): void => answer(this.gateway.serverError(fault.status ?? 502))
        if (fault.afterRunning) run(job, fail)
        else fail()
      }
    }
  }

  private count(job: J): void {
    countIn(this.requests, job.route)
    countIn(this.requestsByPath, job.path)
  }
}
