/** The venue's reads, channels and actions that the client does not wrap, under its limits, retries and signing. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { constVoid, identity } from "effect/Function"
import * as Schema from "effect/Schema"
import type * as Stream from "effect/Stream"
import { OrderRejected } from "../../errors/order.js"
import { WsError } from "../../errors/WsError.js"
import { accept, checkInput } from "../../schema/codec/input.js"
import { isObject, Json, type JsonObject } from "../../schema/codec/Json.js"
import { asInvalidSymbol, method, refuse, type SendOptions, sendFields } from "./arguments.js"
import type { Connection } from "./connection.js"
import { aheadOfReads, frameReader, makeFollow, type OnFrame } from "./feed/subscriptions.js"
import { acknowledged, raw } from "./protocol.js"
import type { ReadError } from "./reads/marketReads.js"
import { type Sender, soleResult } from "./sending/calls.js"
import type { SendError } from "./sending/context.js"
import { untraceable } from "./sending/journalRow.js"
import { anyOrder } from "./sending/tags.js"

/** A request, a subscription or an action, as the venue documents it. Amounts are text, and numbers are whole. */
export type RawPayload = JsonObject & { readonly type: string }

export interface RawReads {
  /** Any request of `POST /info`, with its reply decoded. */
  readonly rawRead: <A, I>(request: RawPayload, reply: Schema.Schema<A, I>) => Effect.Effect<A, ReadError>
  /**
   * The `data` of each frame of any channel, decoded. After an outage it subscribes again, so a snapshot repeats and
   * what happened meanwhile is missing. With `failOnGap` it then fails with `Gap`.
   */
  readonly rawSubscribe: <A, I>(
    subscription: RawPayload,
    data: Schema.Schema<A, I>,
    options?: { readonly failOnGap?: boolean | undefined },
  ) => Stream.Stream<A, ReadError | WsError>
}

export interface RawActions {
  /**
   * Signs and sends any L1 action, and gives the venue's `response`. Its keys must be in the venue's order, and its
   * decimals have no trailing zero. It runs at most once: if it ran and its reply is lost, it is `OrderOutcomeUnknown`.
   * It is `OrderRejected` only if all of its items were, so look at the `statuses` of a batch. An action that could
   * move money to another address is refused.
   */
  readonly rawAction: (action: RawPayload, options?: SendOptions) => Effect.Effect<Json, SendError>
}

const isJson = Schema.is(Json)

/** Gives a copy with `type` first and its addresses in lower case, as the venue hashes an action and echoes the rest. */
const PayloadArg = accept<RawPayload, RawPayload>((input) => {
  if (!isJson(input) || !isObject(input) || typeof input.type !== "string") {
    return Either.left("expected plain JSON with a type")
  }
  let isExact = true
  const text = JSON.stringify(input, (_, value: unknown) => {
    if (typeof value === "number") isExact &&= Number.isSafeInteger(value)
    return typeof value === "string" && /^0x[\da-f]{32,}$/i.test(value) ? value.toLowerCase() : value
  })
  return isExact
    ? Either.right({ type: input.type, ...JSON.parse(text) })
    : Either.left("a number must be whole and below 2^53. Write an amount as text")
}, identity)

const SchemaArg = Schema.declare(Schema.isSchema, { description: "a Schema" })

const checkSubscription = checkInput(
  Schema.Struct({
    // The socket takes these three as requests.
    subscription: PayloadArg.pipe(Schema.filter(({ type }) => !/^(action|info|ping)$/.test(type) || "is no channel")),
    data: SchemaArg,
    options: Schema.Struct({ failOnGap: Schema.optional(Schema.Boolean) }),
  }),
  "subscription",
)

export const makeRawReads = (connection: Connection): RawReads => {
  const follow = makeFollow(connection)

  const rawRead: RawReads["rawRead"] = (request, reply) =>
    method("rawRead", Schema.Struct({ request: PayloadArg, reply: SchemaArg }), ({ request }) =>
      connection.info.method(request.type, reply)(request),
    )({ request, reply })

  const rawSubscribe: RawReads["rawSubscribe"] = <A, I>(asked: RawPayload, data: Schema.Schema<A, I>, options = {}) =>
    connection.sockets.share<A, ReadError>({ kind: "events" })(
      "",
      Effect.fnUntraced(
        function* ({ emit }) {
          const checked = yield* checkSubscription({ subscription: asked, data, options })
          const { coin: symbol, ...fields } = checked.subscription
          // An unknown coin can cost the whole socket.
          const market =
            symbol === undefined ? symbol : yield* aheadOfReads(connection, connection.markets.find(String(symbol)))
          const read = frameReader(data)
          let starts = 0
          const onFrame: OnFrame = (frame) => {
            if (frame.channel !== acknowledged)
              return Either.match(read(frame), { onLeft: identity, onRight: (value) => void emit([value]) })
            return starts++ > 0 && checked.options.failOnGap
              ? new WsError({ reason: "Gap", message: "The socket was down, so frames may be missing." })
              : undefined
          }
          yield* follow([{ ...fields, ...(market && { coin: market.coin }), [raw]: true }], onFrame, constVoid)
        },
        Effect.mapError(asInvalidSymbol<ReadError | WsError>),
      ),
      { fromStart: true },
    )

  return { rawRead, rawSubscribe }
}

// A sub-account is the master's own. A `multiSig` or an EVM transaction can hold any of the others.
const movesMoney = /^(?!subAccount).*(withdraw|send|transfer|distribute|multiSig|evmRaw|approve)/i

const ActionArg = Schema.Struct({ action: PayloadArg, options: Schema.Struct(sendFields) })

export const makeRawActions = (sender: Sender): RawActions => {
  const name = "rawAction"
  const send = method(
    name,
    ActionArg,
    Effect.fnUntraced(function* ({ action: body, options }) {
      if (movesMoney.test(body.type) || "destination" in body || "signatureChainId" in body) {
        return yield* refuse("action", "must be an L1 action that moves no money to another address")
      }
      const prepare = Effect.succeed({ action: { type: "raw", body } as const, trace: untraceable })
      const input = { ...options, body }
      // It may place orders, which a later `cancelAll` must not miss.
      const ran = yield* Effect.mapError(sender.send({ name, input, prepare, leaves: [anyOrder] }), withSpellingAdvice)
      yield* soleResult(name, ran)
      return ran.results[0]?.response ?? null
    }),
  )
  return { rawAction: (action, options = {}) => send({ action, options }) }
}

/** The venue checks the signature against its own spelling of an action, and takes any other for a stranger's. */
const withSpellingAdvice = <E>(error: E): E | OrderRejected =>
  error instanceof OrderRejected && error.advice?.includes("another address")
    ? new OrderRejected({
        reason: error.reason,
        venueMessage: error.venueMessage,
        advice: `${error.advice} Check the order of the action's keys, and that no decimal ends in a zero.`,
      })
    : error
