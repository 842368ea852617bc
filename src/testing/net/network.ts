import * as Either from "effect/Either"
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
