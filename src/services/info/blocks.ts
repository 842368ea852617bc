import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { type RequestError, ServerError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { traced } from "../../internal/traced.js"
import { checkInput } from "../../schema/codec/input.js"
import * as Chain from "../../schema/dango/Chain.js"
import * as Outcome from "../../schema/dango/Outcome.js"
import { Count } from "../../schema/dango/Scalar.js"
import type { NodeHttp } from "../nodeHttp.js"
import { arrayOf } from "../queries/contractPaging.js"
import type { Read } from "../queries/contractQuery.js"

/** The node's recent blocks, over its REST routes under either API. With no height, each gives the latest. */
export interface BlockReads {
  /** Whether the node is making blocks. */
  readonly health: Effect.Effect<Chain.Health, RequestError>
  /** A block and its transactions. None if the node does not have it. */
  readonly block: (height?: number) => Read<Option.Option<Outcome.Block>>
  /** What a block did. */
  readonly blockOutcome: (height?: number) => Read<Option.Option<Outcome.BlockOutcome>>
  /** Both together. */
  readonly fullBlock: (height?: number) => Read<Option.Option<Outcome.FullBlock>>
  /** The blocks `from` and `to` inclusive, with no gap. It ends early at the first block that the node does not have. */
  readonly fullBlocks: (range: {
    readonly from: number
    readonly to: number
  }) => Stream.Stream<Outcome.FullBlock, RequestError | InvalidInput>
}

const pageSize = 20

const checkHeight = checkInput(Schema.UndefinedOr(Count), "height")
const checkRange = checkInput(Schema.Struct({ from: Count, to: Count }), "range")
const readFullBlocks = arrayOf(Outcome.FullBlock)

export const blockReads = (http: NodeHttp): BlockReads => {
  const route = <A, I>(name: string, part: string, schema: Schema.Schema<A, I>) => {
    const decode = decodeReply(schema)
    return (height?: number): Read<Option.Option<A>> =>
      checkHeight(height).pipe(
        Effect.flatMap((height) => http.request({ path: ["block", part, ...(height === undefined ? [] : [height])] })),
        Effect.flatMap(decode),
        Effect.asSome,
        Effect.catchIf(
          (error) => error._tag === "ClientError" && error.status === 404 && error.body.includes("block not found"),
          () => Effect.succeedNone,
        ),
        traced(`Info.${name}`),
      )
  }

  const page = Effect.fnUntraced(function* (from: number, last: number) {
    const to = Math.min(last, from + pageSize - 1)
    const blocks = yield* readFullBlocks(
      yield* http.request({ path: ["block", "full", "range"], params: { from, to } }),
    )
    if (blocks.some(({ block }, at) => block.info.height !== from + at || block.info.height > to)) {
      return yield* new ServerError({ reason: "Decode", message: `The node sent other blocks than ${from} to ${to}.` })
    }
    const more = to < last && from + blocks.length > to
    return [Chunk.fromIterable(blocks), more ? Option.some(to + 1) : Option.none()] as const
  })

  return {
    health: Effect.suspend(() => http.request({ path: ["up"] })).pipe(
      Effect.flatMap(decodeReply(Chain.Health)),
      traced("Info.health"),
    ),
    block: route("block", "info", Outcome.Block),
    blockOutcome: route("blockOutcome", "result", Outcome.BlockOutcome),
    fullBlock: route("fullBlock", "full", Outcome.FullBlock),
    fullBlocks: (range) =>
      Stream.flatMap(checkRange(range), ({ from, to }) =>
        from > to ? Stream.empty : Stream.paginateChunkEffect(from, (start) => page(start, to)),
      ),
  }
}
