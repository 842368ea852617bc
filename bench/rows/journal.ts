/** The orders go to the sandbox, and each journal is a SQLite file. */
import { randomUUID } from "node:crypto"
import { SqlClient } from "@effect/sql/SqlClient"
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
import { expectEqual, type Group, growth, interleave } from "../measure.js"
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
    const stores = Layer.merge(Layer.provideMerge(SqlJournal.layer(), database), nonces)
    const trader = Dango.layer({ url: servers.sandboxUrl, secret: NativeSecret.secp256k1(servers.key) })
    const client = yield* connect(Layer.provideMerge(trader, stores))
    const exchange = Context.get(client, Exchange.Exchange)
    const settle = Effect.provide(Exchange.settleOpen, client)

    yield* sendOrder(exchange, "model")
    yield* settle
    // One statement, since going through the journal would take longer than the rounds. No copy is read.
    const sql = Context.get(client, SqlClient)
    const copied = yield* sql`
      WITH RECURSIVE copies(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copies WHERE n < ${rows})
      INSERT INTO effect_dango_journal (venue, account, idempotency_key, version, body, checksum, settled_at)
      SELECT venue, account, lower(hex(randomblob(18))), version, body, checksum, settled_at
      FROM effect_dango_journal, copies WHERE idempotency_key = 'model' AND settled_at IS NOT NULL
      RETURNING 1`
    expectEqual("copies", copied.length, rows)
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
    // Or else one side's settling would be charged to the next. A round is 5,000 orders, so one warms up.
    { afterEach: Effect.zipRight(small.settle, large.settle), warmUps: 1 },
  )
  return [
    growth("Keyed against unkeyed, until accepted", times("sent"), times("sentKeyed"), 1.5),
    growth("Keyed against unkeyed, until the receipt", times("run"), times("runKeyed"), 1.5),
    // "No more": the rounds differ by about this much.
    growth("A journal of 10,000 keys, and of 100,000", times("runKeyed"), times("runKeyedLarge"), 1.1),
  ]
})
