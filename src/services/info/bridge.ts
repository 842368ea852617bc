import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { traced } from "../../internal/traced.js"
import { mapOf } from "../../schema/codec/combinators.js"
import { checkInput } from "../../schema/codec/input.js"
import * as Chain from "../../schema/dango/Chain.js"
import { Count, Uint } from "../../schema/dango/Scalar.js"
import { type Remote, RemoteArg } from "../../schema/dango/wireMessage.js"
import { ask, checkDenom, fixed, noneIfNotFound, optional, type Read } from "../queries/contractQuery.js"
import { arrayOf, everything, paged } from "../queries/paging.js"
import type { Reader } from "./reader.js"

/** Reads of what comes from outside the chain: the oracle and the gateway. */
export interface BridgeReads {
  /** The oracle's price of a denom or a pair id. */
  readonly oraclePrice: (denom: string) => Read<Option.Option<Chain.OraclePrice>>
  /** Every price that the oracle has, by denom. */
  readonly oraclePrices: Effect.Effect<Readonly<Record<string, Chain.OraclePrice>>, RequestError>
  /** The base units that the gateway takes out of a withdrawal. Zero where no fee is set. */
  readonly withdrawalFee: (denom: string, remote: Remote) => Read<bigint>
  /** Every fee that is set. */
  readonly withdrawalFees: Effect.Effect<ReadonlyArray<Chain.WithdrawalFee>, RequestError>
  /** A withdrawal, while the gateway holds it. */
  readonly withdrawalRequest: (id: number) => Read<Option.Option<Chain.WithdrawalRequest>>
}

const checkRemote = checkInput(RemoteArg, "remote")
const checkId = checkInput(Count, "id")
const readPrice = decodeReply(Chain.OraclePrice)
const readFee = decodeReply(optional(Uint))
const readFees = arrayOf(Chain.WithdrawalFee)
const readRequest = decodeReply(optional(Chain.WithdrawalRequest))

export const withdrawalFeeOf =
  (reader: Reader): BridgeReads["withdrawalFee"] =>
  (denom, remote) => {
    const args = Either.all({ denom: checkDenom(denom), remote: checkRemote(remote) })
    const fee = reader.contract("gateway")(
      "withdrawalFee",
      ask(args, (args) => ({ withdrawal_fee: args }), readFee),
    )
    return Effect.map(noneIfNotFound(fee), (found) => Option.getOrElse(Option.flatten(found), () => 0n))
  }

export const bridgeReads = (reader: Reader): BridgeReads => {
  const oracle = reader.contract("oracle")
  const gateway = reader.contract("gateway")
  return {
    oraclePrice: (denom) =>
      noneIfNotFound(
        oracle(
          "oraclePrice",
          ask(checkDenom(denom), (denom) => ({ price: { denom } }), readPrice),
        ),
      ),
    // Denoms with no price drop out after the limit is applied, so not even an empty page would mark the end.
    oraclePrices: oracle("oraclePrices", fixed({ prices: { limit: everything } }, mapOf(Chain.OraclePrice))),
    withdrawalFee: withdrawalFeeOf(reader),
    withdrawalFees: paged(reader.pages("gateway", "withdrawal_fees"), {
      decode: readFees,
      cursor: ({ denom, remote }) => [denom, remote],
    }).pipe(Stream.runCollect, Effect.map(Chunk.toReadonlyArray), traced("Info.withdrawalFees")),
    withdrawalRequest: (id) =>
      gateway(
        "withdrawalRequest",
        ask(checkId(id), (id) => ({ withdrawal_request: { id } }), readRequest),
      ),
  }
}
