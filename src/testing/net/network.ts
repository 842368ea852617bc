import { type CheckedFault, FaultPlan } from "./faults.js"
import { faultText, type Job, type Reply, textReply } from "./http.js"
import type { Time } from "./time.js"

/** What reaches the caller: a reply, the first half of one, or a broken connection. */
export type Delivery = { readonly type: "whole" | "cut"; readonly reply: Reply } | { readonly type: "lost" }

/** What stands in front of a venue: its rate limit, and its own words for a refusal. */
export interface Gateway<J extends Job> {
  /** Counts a request against the limit and gives 0, or gives the milliseconds until there is room for it. */
  readonly admit: (job: J) => number
  readonly tooManyRequests: (retryAfterMillis: number | undefined) => Reply
  readonly serverError: (status: number) => Reply
}

const runSafely = (job: Job): Reply => {
  try {
    return job.run()
  } catch (error) {
    return textReply(500, faultText(error))
  }
}

const countIn = <K>(counts: Map<K, number>, key: K): void => void counts.set(key, (counts.get(key) ?? 0) + 1)

/** All that lies between a client and the venue: it counts requests, limits their rate and breaks some. */
export class Network<J extends Job = Job> {
  readonly faults = new FaultPlan()
  readonly requests = new Map<J["route"], number>()
  readonly requestsByPath = new Map<string, number>()
  readonly faultsByType = new Map<CheckedFault["type"], number>()
  rateLimited = 0

  constructor(
    private readonly time: Time,
    private readonly gateway: Gateway<J>,
    private readonly restart: () => void,
  ) {}

  /** Carries an HTTP request. It runs even if its caller has given up by then. */
  request(job: J, deliver: (delivery: Delivery) => void): void {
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
    if (fault?.type === "delayRequest") {
      this.time.after(fault.duration, () => deliver(this.deliveryOf(job, undefined)))
    } else if (fault?.type === "delayReply") {
      const delivery = this.deliveryOf(job, undefined)
      this.time.after(fault.duration, () => deliver(delivery))
    } else {
      deliver(this.deliveryOf(job, fault))
    }
  }

  private deliveryOf(job: J, fault: CheckedFault | undefined): Delivery {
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
        return { type: "whole", reply: this.gateway.tooManyRequests(fault.retryAfter) }
      case "serverError":
        if (fault.afterRunning) runSafely(job)
        return { type: "whole", reply: this.gateway.serverError(fault.status ?? 502) }
      default:
        return { type: "whole", reply: runSafely(job) }
    }
  }

  private count(job: J): void {
    countIn(this.requests, job.route)
    countIn(this.requestsByPath, job.path)
  }
}
