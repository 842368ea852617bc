/** The venue's reads, channels and actions that the client does not wrap, under its limits, retries and signing. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import * as Schema from "effect/Schema"
import type * as Stream from "effect/Stream"
import { WsError } from "../../errors/WsError.js"
import { accept, checkInput, refuse } from "../../schema/codec/input.js"
import { isObject, Json, type JsonObject } from "../../schema/codec/Json.js"
import { asInvalidSymbol, method, type SendOptions, sendFields } from "./arguments.js"
import type { Connection } from "./connection.js"
import { frameReader, listen, type OnFrame } from "./feed/subscriptions.js"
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
   * what happened meanwhile is missing. With `failOnGap` it fails with `Gap` instead.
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
   * move money out is refused, and so is one that names another address, apart from a builder, sub-account or vault.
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

const ReadArg = Schema.Struct({ request: PayloadArg, reply: SchemaArg })

const checkSubscription = checkInput(
  Schema.Struct({
    // The socket takes these three as requests.
    subscription: PayloadArg.pipe(Schema.filter(({ type }) => !/^(action|info|ping)$/.test(type) || "is no channel")),
    data: SchemaArg,
    options: Schema.Struct({ failOnGap: Schema.optional(Schema.Boolean) }),
  }),
  "subscription",
)

export const makeRawReads = ({ info, sockets, pool, markets }: Connection): RawReads => ({
  rawRead: (request, reply) =>
    method("rawRead", ReadArg, ({ request }) => info.method(request.type, reply)(request))({ request, reply }),

  rawSubscribe: <A, I>(asked: RawPayload, data: Schema.Schema<A, I>, given = {}) =>
    sockets.share<A, ReadError>({ kind: "events" })(
      "",
      Effect.fnUntraced(
        function* ({ emit }) {
          const { subscription, options } = yield* checkSubscription({ subscription: asked, data, options: given })
          // An unknown coin can cost the whole socket, so it is checked before each try.
          const findCoin =
            subscription.coin === undefined
              ? Effect.succeed({})
              : Effect.map(markets.find(String(subscription.coin), "now"), ({ coin }) => ({ coin }))
          const request = { ...subscription, ...(yield* findCoin), [raw]: true } as const
          const read = frameReader(data)
          const onFrame: OnFrame = (frame) =>
            frame.channel === acknowledged
              ? undefined
              : Either.match(read(frame), { onLeft: identity, onRight: (value) => void emit([value]) })
          const slot = yield* (yield* pool).reserve(request)
          while (true) {
            const { frames } = yield* listen(yield* slot.connection, request, onFrame, undefined)
            if (frames > 0 && options.failOnGap) {
              return yield* new WsError({ reason: "Gap", message: "The socket went, so frames may be missing." })
            }
            yield* findCoin
          }
        },
        Effect.mapError(asInvalidSymbol<ReadError | WsError>),
      ),
      { fromStart: true },
    ),
})

// A `multiSig` or an EVM transaction can hold any of the others.
const movesMoney = /withdraw|send|transfer|distribute|multiSig|evmRaw|approve/i
// The addresses in these are an approved builder's, or the master's own sub-accounts and vaults.
const paysNobody = /^(order$|subAccount|vaultModify$)/

/** An action that is not known yet must name whom it pays, so no address but the account's own gets through. */
const mayPayOut = (body: RawPayload, own: string): boolean =>
  !paysNobody.test(body.type) &&
  (movesMoney.test(body.type) || /signatureChainId|0x[\da-f]{40}\b/i.test(JSON.stringify(body).replaceAll(own, "")))

const ActionArg = Schema.Struct({ action: PayloadArg, options: Schema.Struct(sendFields) })

export const makeRawActions = (sender: Sender, address: string): RawActions => {
  const name = "rawAction"
  const send = method(
    name,
    ActionArg,
    Effect.fnUntraced(function* ({ action: body, options }) {
      if (mayPayOut(body, address)) {
        return yield* refuse("action", "must be an L1 action that names no other address and moves no money out")
      }
      const prepare = Effect.succeed({ action: { type: "raw", body } as const, trace: untraceable })
      const input = { ...options, body }
      // It may place orders, which a later `cancelAll` must not miss.
      const ran = yield* sender.send({ name, input, prepare, leaves: [anyOrder], isUncounted: true })
      yield* soleResult(name, ran)
      return ran.results[0]?.response ?? null
    }),
  )
  return { rawAction: (action, options = {}) => send({ action, options }) }
}
