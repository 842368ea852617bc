/** The Hyperliquid sandbox's `/exchange` and `/info`, over HTTP and as posts on a socket. */

import { STATUS_CODES } from "node:http"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { describe } from "../../../schema/codec/input.js"
import { type Json, member } from "../../../schema/codec/Json.js"
import { parseJson } from "../../../schema/codec/parseJson.js"
import type { Backend as NetBackend } from "../../net/inProcess.js"
import {
  type Delivery,
  faultText,
  htmlReply,
  jsonReply,
  maxBodyBytes,
  type Job as NetJob,
  Network,
  type Reply,
  type Request,
  type SlidingWindow,
  textReply,
  tooLarge,
} from "../../net/network.js"
import type { Time } from "../../net/time.js"
import { actionWeight, replyWeight, requestWeight, weightLimit } from "../requestWeights.js"
import { HyperliquidSockets, type Post } from "../socketServer.js"
import { slowPaceMillis } from "../socketSubscriptions.js"
import { Replica } from "./apiReplica.js"
import type { Block } from "./exchangeState.js"
import { answerInfo, InfoRequest } from "./infoAnswers.js"
import type { Route } from "./sandboxApi.js"
import type { Chain } from "./sandboxChain.js"
import { makeSignerOf } from "./signerRecovery.js"
import { Channels } from "./socketChannels.js"
import { Envelope, err, itemsOf, notModelled, unmodelledActions } from "./wireActions.js"

export const routes: ReadonlyArray<Route> = ["exchange", "info", "other"]

export interface Job extends NetJob<Route> {
  /** What it costs of the IP address's limit. */
  readonly weight: number
}

const readEnvelope = Schema.decodeUnknownEither(Envelope, { onExcessProperty: "error" })
const readInfo = Schema.decodeUnknownEither(InfoRequest)

const unreadable = (detail: string): Reply =>
  textReply(422, `Failed to deserialize the JSON body into the target type. ${detail}`)

const cannotRead = (type: Json | undefined): Reply =>
  unreadable(`The sandbox cannot read this as ${describe(type)}, or does not model that.`)

/** The exchange with its APIs, as either transport sees it. */
export class Backend implements NetBackend {
  readonly replica: Replica
  readonly network: Network<Job>
  readonly sockets: HyperliquidSockets
  private readonly weights: SlidingWindow | undefined
  private readonly signerOf: (envelope: Envelope) => string | undefined

  constructor(
    readonly chain: Chain,
    time: Time,
    limits: boolean,
  ) {
    this.replica = new Replica(chain, time)
    this.signerOf = makeSignerOf(chain.venue.settings.network)
    this.weights = limits ? weightLimit(time) : undefined
    const post = (request: Post, respond: (response: Json | undefined) => void): void => this.post(request, respond)
    this.sockets = new HyperliquidSockets({ ...new Channels(chain, this.replica), post }, time, { limits, ticks: true })
    // A block that changed no order, as each hour's funding is, needs only the next frames of state.
    const wake = ({ orders, twaps }: Block): void =>
      this.sockets.pausing?.wake(orders.length + twaps.length > 0 ? undefined : slowPaceMillis)
    for (const blocks of [chain.committed, this.replica.applied]) blocks.listen(wake)
    const gateway = {
      admit: ({ weight }: Job) => this.weights?.admit(weight) ?? 0,
      tooManyRequests: () => jsonReply(429, null),
      serverError: (status: number) => htmlReply(status, "Server Error"),
    }
    this.network = new Network(time, gateway, () => this.sockets.dropAll())
  }

  handle(request: Request, deliver: (delivery: Delivery) => void): void {
    this.network.request(this.jobOf(request), deliver)
  }

  private jobOf({ method, path, headers, body, bodyBytes }: Request): Job {
    const route = path === "/exchange" ? "exchange" : path === "/info" ? "info" : "other"
    const label = route === "other" ? route : `${method} ${path}`
    const refused = (reply: Reply): Job => ({ route, path: label, weight: 1, run: () => reply })
    if (route === "other") return refused(textReply(404, ""))
    if (method !== "POST") return refused(textReply(405, ""))
    if (bodyBytes > maxBodyBytes) return refused(tooLarge(maxBodyBytes))
    if (!/^application\/json\s*(;|$)/i.test(String(headers["content-type"]))) {
      return refused(textReply(415, "Expected request with `Content-Type: application/json`"))
    }
    return Either.match(parseJson(body), {
      onLeft: () => refused(textReply(400, "Failed to parse the request body as JSON")),
      onRight: (json) => ({ route, path: label, ...(route === "info" ? this.info(json) : this.action(json)) }),
    })
  }

  /** A request over a socket meets the same faults. One that loses its reply breaks the socket. */
  private post({ type, payload }: Post, respond: (response: Json | undefined) => void): void {
    const job: Job =
      type === "info"
        ? { route: "info", path: "post info", ...this.info(payload) }
        : { route: "exchange", path: "post action", ...this.action(payload) }
    this.network.message(job, (delivery) => {
      if (delivery.type !== "whole") return respond(undefined)
      const { status, body } = delivery.reply
      if (status !== 200)
        return respond({ type: "error", payload: `${status} ${status === 422 ? body : STATUS_CODES[status]}` })
      const data: Json = JSON.parse(body)
      respond({ type, payload: type === "info" ? { type: member(payload, "type"), data } : data })
    })
  }

  private info(body: Json): Pick<Job, "weight" | "run"> {
    const type = member(body, "type")
    const run = (): Reply => {
      const request = readInfo(body)
      if (Either.isLeft(request)) return cannotRead(type)
      this.chain.catchUp()
      const answer = answerInfo(this.chain, this.replica, request.right)
      if (answer === undefined) return jsonReply(500, null)
      this.weights?.charge(replyWeight(type, answer))
      return jsonReply(200, answer)
    }
    return { weight: requestWeight(type), run }
  }

  private action(body: Json): Pick<Job, "weight" | "run"> {
    const posted = member(body, "action") ?? null
    const type = member(posted, "type")
    const envelope = Either.getOrUndefined(readEnvelope(body))
    const run: Job["run"] = () => {
      if (unmodelledActions.includes(type)) return jsonReply(200, err(notModelled(String(type))))
      if (envelope === undefined) return cannotRead(type)
      const signer = this.signerOf(envelope)
      if (signer === undefined) return jsonReply(200, err("Unable to recover signer."))
      return (done) =>
        this.chain.submit({ envelope, signer, posted }, (reply) =>
          done(
            Either.match(reply, {
              onRight: (json) => jsonReply(200, json),
              onLeft: (bug) => textReply(500, faultText(bug)),
            }),
          ),
        )
    }
    return { weight: actionWeight(envelope === undefined ? 1 : itemsOf(envelope.action)), run }
  }
}
