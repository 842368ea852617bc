/** The archive's rows. */
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import { omittable, openEnum, readOnly } from "../../schema/codec/combinators.js"
import { decoder } from "../../schema/codec/decoder.js"
import { Json } from "../../schema/codec/Json.js"
import { ContractEvent, CronOutcome, TxOutcome } from "../../schema/dango/Outcome.js"
import { PerpsEvent } from "../../schema/dango/PerpsEvent.js"
import { BlockTx } from "../../schema/dango/replyFields.js"
import { Address, Count, Hash, IsoTime } from "../../schema/dango/Scalar.js"

const unit = { blockHeight: Count, idx: Count, success: Schema.Boolean, timestamp: IsoTime }

export const Transaction = Schema.Struct({
  ...unit,
  kind: Schema.Literal("transaction"),
  hash: Hash,
  sender: Address,
  tx: omittable(BlockTx),
  outcome: omittable(
    readOnly(Schema.Struct({ transaction: TxOutcome }), ({ transaction }) => Either.right(transaction)),
  ),
})

export const CronRun = Schema.Struct({
  ...unit,
  kind: Schema.Literal("cron"),
  outcome: omittable(readOnly(Schema.Struct({ cron: CronOutcome }), ({ cron }) => Either.right(cron))),
})

export const Activity = Schema.Union(Transaction, CronRun)

const position = {
  blockHeight: Count,
  category: openEnum("transaction", "cron"),
  categoryIndex: Count,
  eventIndex: Count,
}

export const Event = Schema.Struct({
  ...position,
  type: Schema.String,
  contract: omittable(Address),
  name: omittable(Schema.String),
  data: omittable(Json),
})

const Payload = readOnly(Schema.Struct({ contract_event: ContractEvent }), (data) => Either.right(data.contract_event))

export const ContractEventRow = readOnly(
  Schema.Struct({ ...position, contract: Address, name: Schema.String, data: omittable(Payload) }),
  ({ data, ...row }) => Either.right({ ...row, ...(data && { data: data.data }) }),
)

const readPerpsEvent = decoder(PerpsEvent)

// A row without its payload fails, since a fill that was left out would go unnoticed.
export const PerpsEventRow = readOnly(
  Schema.Struct({ ...position, data: Schema.NullOr(Payload) }),
  ({ data, ...row }) =>
    data === null
      ? Either.left(
          new ParseResult.Type(
            Payload.ast,
            data,
            `the archive has lost the event's data with block ${row.blockHeight}`,
          ),
        )
      : Either.map(readPerpsEvent(data), (event) => ({ ...row, event })),
)

export const Health = Schema.Struct({ status: openEnum("ok") })
