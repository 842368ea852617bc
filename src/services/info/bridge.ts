import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type { RequestError } from "../../errors/request.js"
import { decodeReply } from "../../internal/decodeReply.js"
import { traced } from "../../internal/traced.js"
import { mapOf } from "../../schema/codec/combinators.js"
import { checkInput } from "../../schema/codec/input.js"
import * as Chain from "../../schema/dango/Chain.js"
import { Count, Uint } from "../../schema/dango/Scalar.js"
import { type Remote, RemoteArg } from "../../schema/dango/wireMessage.js"
import { arrayOf, collectList, everything, paged } from "../queries/contractPaging.js"
import { checkDenom, noneIfNotFound, ofDenom, query, type Read, readOptional } from "../queries/contractQuery.js"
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

const readFees = arrayOf(Chain.WithdrawalFee)

export const bridgeReads = (reader: Reader): BridgeReads => {
  const oracle = reader.contract("oracle")
  const gateway = reader.contract("gateway")
  const price = oracle("oraclePrice", query("price", ofDenom, decodeReply(Chain.OraclePrice)))
  const fee = gateway(
    "withdrawalFee",
    query(
      "withdrawal_fee",
      (denom: string, remote: Remote) =>
        Either.all({ denom: checkDenom(denom), remote: checkInput(RemoteArg, "remote")(remote) }),
      readOptional(Uint),
    ),
  )
  return {
    oraclePrice: (denom) => noneIfNotFound(price(denom)),
    // Denoms with no price drop out after the limit is applied, so not even an empty page would mark the end.
    oraclePrices: oracle(
      "oraclePrices",
      query("prices", () => Either.right({ limit: everything }), decodeReply(mapOf(Chain.OraclePrice))),
    )(),
    withdrawalFee: (denom, remote) =>
      Effect.map(noneIfNotFound(fee(denom, remote)), (found) => Option.getOrElse(Option.flatten(found), () => 0n)),
    withdrawalFees: collectList(
      paged(reader.pages("gateway", "withdrawal_fees"), {
        decode: readFees,
        cursor: ({ denom, remote }) => [denom, remote],
      }),
    ).pipe(traced("Info.withdrawalFees")),
    withdrawalRequest: gateway(
      "withdrawalRequest",
      query(
        "withdrawal_request",
        (id: number) => Either.all({ id: checkInput(Count, "id")(id) }),
        readOptional(Chain.WithdrawalRequest),
      ),
    ),
  }
}
