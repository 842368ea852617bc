/** State that takes several queries of one block. The same view serves a one-shot read and a standing query. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../../../errors/InvalidInput.js"
import type { GraphQLError, RequestError, ServerError } from "../../../errors/request.js"
import { decodeReply } from "../../../internal/decodeReply.js"
import { looksSame } from "../../../internal/looksSame.js"
import * as Chain from "../../../schema/Chain.js"
import { isObject, Json } from "../../../schema/Json.js"
import type * as Info from "../../../services/Info.js"
import { answerOf, multiResult, Parsed } from "../../../services/nodeApi/multiResult.js"
import type * as Subscriptions from "../../../streams/Subscriptions.js"
import type { SubscribeError } from "../../../trading/feed/provider.js"

export type Answer<A = Json> = Either.Either<A, GraphQLError | ServerError>

export interface View<A> {
  readonly requests: ReadonlyArray<Json>
  /** `answer` gives the value of the request at that place. */
  readonly decode: (answer: (place: number) => Answer) => Answer<A>
}

/** What a view gave, and the block that it is of. */
export interface Viewed<A> {
  readonly block: Chain.Status["lastFinalizedBlock"]
  readonly value: A
}

/** Wraps a message to the perps contract as a request. */
export const toPerps = (info: Info.Service): Effect.Effect<(msg: Json) => Json, RequestError> =>
  Effect.map(info.appConfig, ({ addresses }) => (msg) => ({ wasm_smart: { contract: addresses.perps, msg } }))

const readResults = decodeReply(Schema.Struct({ multi: Schema.Array(Json) }))
const readResult = decodeReply(multiResult(Parsed))
const readStatus = decodeReply(Chain.Status)

/** The value under the name of the query's variant. */
const unwrap = (result: Json | undefined): Answer =>
  readResult(result).pipe(
    Either.flatMap(answerOf),
    Either.map((answer) => (isObject(answer) ? (Object.values(answer)[0] ?? null) : null)),
  )

export const requestOf = ({ requests }: View<unknown>): Json => ({ multi: [{ status: {} }, ...requests] })

export const decodeWith =
  <A>({ decode }: View<A>) =>
  (response: Json): Answer<Viewed<A>> =>
    Either.gen(function* () {
      const [status, ...results] = (yield* readResults(response)).multi
      const { lastFinalizedBlock: block } = yield* readStatus(yield* unwrap(status))
      return { block, value: yield* decode((place) => unwrap(results[place])) }
    })

export const readView = <A>(info: Info.Service, view: View<A>): Effect.Effect<Viewed<A>, InvalidInput | RequestError> =>
  Effect.flatMap(info.queryApp(requestOf(view)), decodeWith(view))

/** The node answers for every block, and only a change is passed on. */
export const watchView = <A>(
  subscriptions: Subscriptions.Service,
  view: View<A>,
): Stream.Stream<Viewed<A>, SubscribeError> =>
  subscriptions.queryApp({ request: requestOf(view) }).pipe(
    Stream.mapEffect(({ value }) => decodeWith(view)(value)),
    Stream.changesWith((a, b) => looksSame(a.value, b.value)),
  )
