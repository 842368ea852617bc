import * as BigDecimal from "effect/BigDecimal"
import { printTrimmed } from "../../../schema/codec/decimalText.js"
import { appHashOf, millisOf, printCron } from "../chain/block.js"
import { isoTime, naiveTime } from "../chain/chainWire.js"
import { printError } from "../chain/events.js"
import { printEvents } from "../chain/transaction.js"
import { printMessage } from "../chain/tx.js"
import { dataOf, type FlatEvent } from "../indexer/flatten.js"
import type { BlockRow, Indexer, MessageRow, PerpsEventRow, TransferRow, TxRow } from "../indexer/indexer.js"
import { type Candle, type Interval, intervals, type Trade } from "../indexer/market.js"
import type { AccountRow, UserRow } from "../indexer/users.js"
import type { Node } from "../node.js"
import { print } from "../perps/fixed.js"

/** Rows as the schema's object types. A field that is a function is worked out only when it is selected. */
export class Views {
  private readonly indexer: Indexer

  constructor(private readonly node: Node) {
    this.indexer = node.indexer
  }

  readonly status = (): object => {
    const { present, state } = this.node.chain
    return {
      chainId: state.genesis.chainId,
      block: { blockHeight: present.height, timestamp: naiveTime(millisOf(present)), hash: present.hash },
    }
  }

  readonly block = ({ blockHeight, block, events }: BlockRow): object => ({
    ...this.placed(blockHeight),
    hash: block.hash,
    appHash: () => appHashOf(block),
    transactions: () => this.transactionsAt(blockHeight).map(this.transaction),
    cronsOutcomes: () => block.crons.map((cron) => JSON.stringify(printCron(cron))),
    flattenEvents: () => events.map(this.event),
  })

  readonly transaction = ({ blockHeight, transactionIdx, tx, hash, outcome, events }: TxRow): object => ({
    ...this.placed(blockHeight),
    transactionType: "tx",
    transactionIdx,
    hash,
    sender: tx.sender,
    // The column holds JSON's null, which is a value; to GraphQL it must not look like a missing one.
    data: tx.data ?? jsonNull,
    credential: tx.credential ?? jsonNull,
    hasSucceeded: outcome.error === undefined,
    errorMessage: outcome.error === undefined ? null : JSON.stringify(printError(outcome.error)),
    gasWanted: outcome.gasLimit,
    gasUsed: outcome.gasUsed,
    nestedEvents: () => JSON.stringify(printEvents(outcome)),
    flattenEvents: () => events.map(this.event),
    messages: () =>
      tx.msgs.map((message, orderIdx) => this.message({ blockHeight, orderIdx, sender: tx.sender, message })),
  })

  readonly message = ({ blockHeight, orderIdx, sender, message }: MessageRow): object => ({
    ...this.placed(blockHeight),
    orderIdx,
    methodName: message.kind,
    data: printMessage(message),
    senderAddr: sender,
  })

  readonly event = (event: FlatEvent): object => ({
    ...event,
    ...this.placed(event.blockHeight),
    method: event.fields.method,
    data: dataOf(event),
    transaction: () => {
      const row = event.transactionType === 1 ? this.transactionsAt(event.blockHeight)[event.transactionIdx] : undefined
      return row && this.transaction(row)
    },
  })

  readonly transfer = (row: TransferRow): object => {
    const accountAt = (address: string): object | undefined => {
      const account = this.indexer.users.accountAt(address)
      return account && this.account(account)
    }
    return {
      ...row,
      ...this.placed(row.blockHeight),
      accounts: () => [...new Set([row.fromAddress, row.toAddress])].flatMap((address) => accountAt(address) ?? []),
      fromAccount: () => accountAt(row.fromAddress),
      toAccount: () => accountAt(row.toAddress),
    }
  }

  readonly account = (row: AccountRow): object => ({
    ...row,
    ...this.created(row.blockHeight),
    createdTxHash: row.txHash,
    users: () => this.usersAt(row.userIndex),
  })

  readonly user = ({ blockHeight, userIndex, keys }: UserRow): object => ({
    ...this.created(blockHeight),
    userIndex,
    accounts: () => this.indexer.users.accounts.select({ where: { userIndex } }).map(this.account),
    publicKeys: () =>
      [...keys.values()].map((row) => ({
        ...row,
        ...this.created(row.blockHeight),
        publicKey: row.key.value,
        keyType: row.key.scheme.toUpperCase(),
        users: () => this.usersAt(userIndex),
      })),
  })

  readonly perpsEvent = (row: PerpsEventRow): object => ({ ...row, ...this.placed(row.blockHeight) })

  readonly trade = ({ blockHeight, tradeIdx, pairId, fill }: Trade): object => ({
    ...this.placed(blockHeight),
    tradeIdx,
    pairId,
    orderId: fill.order_id,
    fillId: fill.fill_id,
    isMaker: fill.is_maker,
    user: fill.user,
    fillPrice: fill.fill_price,
    fillSize: fill.fill_size,
    closingSize: fill.closing_size,
    openingSize: fill.opening_size,
    realizedPnl: fill.realized_pnl,
    realizedFunding: fill.realized_funding,
    fee: fill.fee,
  })

  candle(pairId: string, interval: Interval, candle: Candle): object {
    const end = candle.start + intervals[interval]
    const maxBlockHeight = this.indexer.heightBefore(end)
    const firstHeight = this.indexer.heightBefore(candle.start) + 1
    return {
      pairId,
      interval,
      // The open candle of an idle instant chain begins at the block to come.
      minBlockHeight: firstHeight > this.indexer.height ? firstHeight : Math.min(firstHeight, maxBlockHeight),
      maxBlockHeight,
      blockHeight: maxBlockHeight,
      open: print(candle.open),
      high: print(candle.high),
      low: print(candle.low),
      close: print(candle.close),
      volume: print(candle.volume),
      volumeUsd: print(candle.volumeUsd),
      timeStart: isoTime(candle.start),
      timeStartUnix: candle.start,
      timeEnd: isoTime(end),
      timeEndUnix: end,
    }
  }

  readonly pairStats = (pairId: string): object | undefined => {
    const stats = this.indexer.market.stats(pairId, this.node.time.millis())
    if (stats === undefined) return undefined
    const { current, dayAgo, volumeUsd } = stats
    const change = () =>
      BigDecimal.unsafeDivide(BigDecimal.make((current - dayAgo) * 100n, 0), BigDecimal.make(dayAgo, 0))
    return {
      pairId,
      currentPrice: print(current),
      price24HAgo: print(dayAgo),
      volume24H: print(volumeUsd),
      priceChange24H: () => (dayAgo === 0n ? null : printTrimmed(change())),
    }
  }

  readonly allPairStats = (): Array<object | undefined> => this.indexer.market.pairIds().map(this.pairStats)

  private placed(blockHeight: number): object {
    return { blockHeight, createdAt: () => isoTime(this.indexer.millisAt(blockHeight)) }
  }

  private created(blockHeight: number): object {
    return { ...this.placed(blockHeight), createdBlockHeight: blockHeight }
  }

  private transactionsAt(height: number): ReadonlyArray<TxRow> {
    return this.indexer.blocks.rows[height - 1]?.txs ?? []
  }

  private usersAt(userIndex: number): Array<object> {
    return this.indexer.users.rows.slice(userIndex, userIndex + 1).map(this.user)
  }
}

const jsonNull = { toJSON: (): null => null }
