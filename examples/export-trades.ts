/**
 * Trades on the sandbox, then writes the account's fills as CSV, oldest first.
 *
 *   npx tsx examples/export-trades.ts [FILE]
 */
import { open } from "node:fs/promises"
import { DateTime, Effect, Option, Stream } from "effect"
import { Decimal, Exchange, type Indexed, Indexer } from "effect-dango"
import { Sandbox } from "effect-dango/testing"

const pairId = "perp/ethusd"

const trade = Effect.gen(function* () {
  const exchange = yield* Exchange.Exchange
  const sandbox = yield* Sandbox.Sandbox
  const market = (size: string) =>
    Effect.flatMap(exchange.submitMarketOrder({ pairId, size }), ({ txHash }) => exchange.waitForTx(txHash))

  yield* market("1")
  yield* sandbox.setPrice(pairId, "2060")
  yield* market("-0.25")
  yield* sandbox.setPrice(pairId, "1980")
  yield* market("-0.75")
})

const header = "time,block,tx_hash,pair,order_id,role,size,price,fee,realized_pnl,realized_funding"

// No field can hold a comma or a quote, so none needs escaping.
const toLine = ({ createdAt, blockHeight, txHash, event }: Indexed.PerpsEventRow): Option.Option<string> => {
  if (event._tag !== "OrderFilled") return Option.none()
  const role = event.isMaker === undefined ? "" : event.isMaker ? "maker" : "taker"
  const amounts = [event.fillSize, event.fillPrice, event.fee, event.realizedPnl, event.realizedFunding]
  const fields = [DateTime.formatIso(createdAt), blockHeight, txHash ?? "", event.pairId, event.orderId, role]
  return Option.some([...fields, ...amounts.map((amount) => (amount ? Decimal.format(amount) : ""))].join(","))
}

/** The lines of the file. Pages are fetched as they are written, so a long history is never held whole. */
const csv = Stream.unwrap(
  Effect.gen(function* () {
    const { address } = yield* Exchange.Exchange
    const indexer = yield* Indexer.Indexer
    const fills = indexer.perpsEventsAll({ userAddr: address, eventType: "OrderFilled", order: "oldestFirst" })
    return Stream.concat(Stream.make(header), Stream.filterMap(fills, toLine))
  }),
)

const openOutput = (path: string | undefined) =>
  path === undefined
    ? Effect.succeed((text: string) => Effect.sync(() => void process.stdout.write(text)))
    : Effect.acquireRelease(
        Effect.tryPromise(() => open(path, "w")),
        (file) => Effect.promise(() => file.close()),
      ).pipe(Effect.map((file) => (text: string) => Effect.tryPromise(() => file.appendFile(text))))

const program = Effect.gen(function* () {
  const write = yield* openOutput(process.argv[2])
  yield* trade
  yield* Stream.runForEach(csv, (line) => write(`${line}\n`))
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(Sandbox.layerClient())))
