/** The orders go to the sandbox, and each journal is a SQLite file. */
import { randomUUID } from "node:crypto"
import { LibsqlClient } from "@effect/sql-libsql"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { temporaryFolder } from "../../scripts/temporaryFolder.js"
import * as Dango from "../../src/Dango.js"
import { NativeSecret } from "../../src/node/index.js"
import * as Exchange from "../../src/services/Exchange.js"
import * as NonceStore from "../../src/services/NonceStore.js"
import { SqlJournal } from "../../src/sql/index.js"
import { OrderJournal } from "../../src/trading/OrderJournal.js"
import { type Group, growth, interleave } from "../measure.js"
import { connect } from "../servers.js"
import { sendOrder } from "./requests.js"
import { atOnce } from "./scaling.js"

const orders = 1_000
const smallJournal = 10_000

export const journal: Group = Effect.fnUntraced(function* ({ servers, rounds }) {
  const folder = yield* temporaryFolder()
  const nonces = Layer.succeedContext(yield* Layer.build(NonceStore.layer))

  /** A client whose journal starts with this many copies of one real, settled order. */
  const clientWith = Effect.fnUntraced(function* (rows: number) {
    const database = LibsqlClient.layer({ url: `file:${folder}/${rows}.db` })
    const stores = Layer.merge(Layer.provide(SqlJournal.layer(), database), nonces)
    const trader = Dango.layer({ url: servers.sandboxUrl, secret: NativeSecret.secp256k1(servers.key) })
    const client = yield* connect(Layer.provideMerge(trader, stores))
    const [exchange, book] = [Context.get(client, Exchange.Exchange), Context.get(client, OrderJournal)]
    const settle = Effect.provide(Exchange.settleOpen, client)

    yield* sendOrder(exchange, "model")
    yield* settle
    const model = yield* Effect.flatten(book.get({ venue: "dango:sandbox-1", account: exchange.address, key: "model" }))
    const addRow = Effect.suspend(() => {
      const attempt = { ...model, key: randomUUID() }
      return Effect.zipRight(book.record(attempt), book.settle(attempt, { status: "ran", result: model.result }))
    })
    yield* Effect.replicateEffect(
      atOnce(orders, () => addRow),
      rows / orders,
      { discard: true },
    )
    return { exchange, settle }
  })
  const [small, large] = yield* Effect.all([clientWith(smallJournal), clientWith(10 * smallJournal)])

  const send = (exchange: Exchange.Service, keyOf?: () => string) =>
    atOnce(orders, () => sendOrder(exchange, keyOf?.()))
  const sendAndWait = (exchange: Exchange.Service, keyOf?: () => string) =>
    atOnce(orders, () =>
      Effect.flatMap(sendOrder(exchange, keyOf?.()), ({ txHash }) =>
        Effect.catchTag(exchange.waitForTx(txHash), "TxFailed", () => Effect.void),
      ),
    )
  const times = yield* interleave(
    rounds(5),
    {
      sent: send(small.exchange),
      sentKeyed: send(small.exchange, randomUUID),
      run: sendAndWait(small.exchange),
      runKeyed: sendAndWait(small.exchange, randomUUID),
      runKeyedLarge: sendAndWait(large.exchange, randomUUID),
    },
    // Or else one side's settling would be charged to the next.
    { afterEach: Effect.zipRight(small.settle, large.settle) },
  )
  return [
    growth("Keyed against unkeyed, until accepted", times("sent"), times("sentKeyed"), 1.5),
    growth("Keyed against unkeyed, until the receipt", times("run"), times("runKeyed"), 1.5),
    // "No more": the rounds differ by about this much.
    growth("A journal of 10,000 keys, and of 100,000", times("runKeyed"), times("runKeyedLarge"), 1.1),
  ]
})
