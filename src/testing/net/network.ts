import { type CheckedFault, FaultPlan } from "./faults.js"
import { faultText, type Job, jsonReply, type Reply, type Route, textReply } from "./http.js"
import type { Time } from "./time.js"

/** What reaches the caller: a reply, the first half of one, or a broken connection. */
export type Delivery = { readonly type: "whole" | "cut"; readonly reply: Reply } | { readonly type: "lost" }

const limit = { requests: 167, millis: 10_000 }

const htmlReply = (status: number, title: string): Reply => ({
  status,
  headers: { "content-type": "text/html" },
  body: `<!DOCTYPE html><html><head><title>${status} ${title}</title></head><body><h1>${title}</h1></body></html>`,
})

const tooManyRequests = (retryAfterMillis: number | undefined): Reply => {
  const reply = htmlReply(429, "Too Many Requests")
  if (retryAfterMillis === undefined) return reply
  return { ...reply, headers: { ...reply.headers, "retry-after": `${Math.ceil(retryAfterMillis / 1_000)}` } }
}

const serverError = (status: number): Reply =>
  status === 503 ? jsonReply(503, { error: "Service is shutting down", status }) : htmlReply(status, "Server Error")

const runSafely = (job: Job): Reply => {
  try {
    return job.run()
  } catch (error) {
    return textReply(500, faultText(error))
  }
}

const countIn = <K>(counts: Map<K, number>, key: K): void => void counts.set(key, (counts.get(key) ?? 0) + 1)

/** All that lies between a client and the node: it counts requests, limits their rate and breaks some. */
export class Network {
  readonly faults = new FaultPlan()
  readonly requests = new Map<Route, number>()
  readonly requestsByPath = new Map<string, number>()
  readonly faultsByType = new Map<CheckedFault["type"], number>()
  rateLimited = 0
  /** The times of the last requests that the rate limit let through. */
  private readonly admitted: Array<number> = []

  constructor(
    private readonly time: Time,
    private readonly limitsRate: boolean,
    private readonly restart: () => void,
  ) {}

  /** Carries an HTTP request. It runs even if its caller has given up by then. */
  request(job: Job, deliver: (delivery: Delivery) => void): void {
    const wait = this.limitsRate ? this.admit() : 0
    if (wait === 0) {
      this.message(job, deliver)
      return
    }
    this.count(job)
    this.rateLimited++
    deliver({ type: "whole", reply: tooManyRequests(wait) })
  }

  /** Carries a request on an open socket, which the rate limit does not see. */
  message(job: Job, deliver: (delivery: Delivery) => void): void {
    this.count(job)
    const fault = this.faults.next(job.route)
    if (fault !== undefined) countIn(this.faultsByType, fault.type)
    if (fault?.type === "delayRequest") {
      this.time.after(fault.duration, () => deliver(this.deliveryOf(job, undefined)))
    } else if (fault?.type === "delayReply") {
      const delivery = this.deliveryOf(job, undefined)
      this.time.after(fault.duration, () => deliver(delivery))
    } else {
      deliver(this.deliveryOf(job, fault))
    }
  }

  private deliveryOf(job: Job, fault: CheckedFault | undefined): Delivery {
    switch (fault?.type) {
      case "loseRequest":
        return { type: "lost" }
      case "loseReply":
      case "restart":
        runSafely(job)
        if (fault.type === "restart") this.restart()
        return { type: "lost" }
      case "cutBody":
        return { type: "cut", reply: runSafely(job) }
      case "rateLimit":
        return { type: "whole", reply: tooManyRequests(fault.retryAfter) }
      case "serverError":
        if (fault.afterRunning) runSafely(job)
        return { type: "whole", reply: serverError(fault.status ?? 502) }
      default:
        return { type: "whole", reply: runSafely(job) }
    }
  }

  private count(job: Job): void {
    countIn(this.requests, job.route)
    countIn(this.requestsByPath, job.path)
  }

  /** Lets a request into the sliding window, or gives the milliseconds until there is room. */
  private admit(): number {
    const now = this.time.millis()
    const oldest = this.admitted.length < limit.requests ? undefined : this.admitted[0]
    if (oldest !== undefined && oldest + limit.millis > now) return oldest + limit.millis - now
    if (this.admitted.push(now) > limit.requests) this.admitted.shift()
    return 0
  }
}
