/** The scripted server's answers to `POST /info`. */
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { Json } from "../../../schema/Json.js"
import { Address, Count } from "../../../schema/Scalar.js"
import { IntervalName } from "../subscription.js"
import { type FillRow, sliceRow } from "./script.js"
import { dexOf, lastOf, type Venue } from "./venue.js"

const dex = Schema.optionalWith(Schema.String, { default: () => "" })
const period = {
  startTime: Count,
  endTime: Schema.optionalWith(Count, { default: () => Number.MAX_SAFE_INTEGER, nullable: true }),
}

const request = <Type extends string, Fields extends Schema.Struct.Fields>(type: Type, fields: Fields) =>
  Schema.Struct({ type: Schema.Literal(type), ...fields })

const readRequest = Schema.decodeUnknownOption(
  Schema.Union(
    request("allMids", { dex }),
    request("l2Book", { coin: Schema.String }),
    request("candleSnapshot", { req: Schema.Struct({ coin: Schema.String, interval: IntervalName, ...period }) }),
    request("frontendOpenOrders", { user: Address, dex }),
    request("historicalOrders", { user: Address }),
    request("orderStatus", { user: Address, oid: Count }),
    request("userFills", { user: Address }),
    request("userFillsByTime", { user: Address, ...period }),
    request("userTwapSliceFills", { user: Address }),
    request("userTwapSliceFillsByTime", { user: Address, ...period }),
    request("clearinghouseState", { user: Address, dex }),
    request("spotClearinghouseState", { user: Address }),
    request("meta", { dex }),
    request("spotMeta", {}),
    request("perpDexs", {}),
  ),
)

const spotMeta = ({ spot }: Venue): Json => {
  const names = [...new Set(["USDC", ...[...spot.values()].flatMap((pair) => pair.split("/"))])]
  return {
    universe: [...spot].map(([name, pair]) => ({
      name,
      index: name.startsWith("@") ? Number(name.slice(1)) : 0,
      tokens: pair.split("/").map((token) => names.indexOf(token)),
    })),
    tokens: names.map((name, index) => ({ name, index, szDecimals: 2 })),
  }
}

const perpRules = { szDecimals: 4, maxLeverage: 25 }
const keptCandles = 5000

const latestFills = (venue: Venue, fills: ReadonlyArray<FillRow>): ReadonlyArray<FillRow> =>
  lastOf(fills, venue.pageSize).toReversed()

const fillsIn = (
  venue: Venue,
  fills: ReadonlyArray<FillRow>,
  { startTime, endTime }: { readonly startTime: number; readonly endTime: number },
): ReadonlyArray<FillRow> =>
  lastOf(fills, venue.keptFills)
    .filter(({ time }) => time >= startTime && time <= endTime)
    .slice(0, venue.pageSize)

/** `undefined` for a request that the venue could not read. */
export const answerInfo = (venue: Venue, body: Json): Json | undefined => {
  const asked = Option.getOrUndefined(readRequest(body))
  if (asked === undefined || ("dex" in asked && !venue.dexes().has(asked.dex))) return undefined
  switch (asked.type) {
    case "allMids":
      return venue.midsOn(asked.dex)
    case "l2Book":
      return venue.lists(asked.coin) ? venue.book(asked.coin) : null
    case "candleSnapshot": {
      const { coin, interval, startTime, endTime } = asked.req
      return lastOf(venue.candlesOf(coin, interval), keptCandles).filter(({ t }) => t >= startTime && t <= endTime)
    }
    case "frontendOpenOrders":
      return [...venue.account(asked.user).orders.values()]
        .filter(({ status, order }) => status === "open" && dexOf(order.coin) === asked.dex)
        .map(({ order }) => order)
        .reverse()
    case "historicalOrders":
      return lastOf(venue.account(asked.user).history, venue.pageSize).toReversed()
    case "orderStatus": {
      const order = venue.account(asked.user).orders.get(asked.oid)
      return order === undefined ? { status: "unknownOid" } : { status: "order", order }
    }
    case "userFills":
      return latestFills(venue, venue.account(asked.user).fills)
    case "userFillsByTime":
      return fillsIn(venue, venue.account(asked.user).fills, asked)
    case "userTwapSliceFills":
      return latestFills(venue, venue.account(asked.user).slices).map(sliceRow)
    case "userTwapSliceFillsByTime":
      return fillsIn(venue, venue.account(asked.user).slices, asked).map(sliceRow)
    case "clearinghouseState":
      return venue.perpsState(asked.user, asked.dex)
    case "spotClearinghouseState":
      return { balances: venue.account(asked.user).balances }
    case "meta":
      return {
        universe: [...venue.perps].filter((coin) => dexOf(coin) === asked.dex).map((name) => ({ name, ...perpRules })),
      }
    case "spotMeta":
      return spotMeta(venue)
    case "perpDexs":
      return [...venue.dexes()].map((name) => (name === "" ? null : { name }))
  }
}
