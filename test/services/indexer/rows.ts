/** Rows as the node writes them. */
export const alice = `0x${"a1".repeat(20)}`
export const perps = `0x${"9e".repeat(20)}`
export const hash = "AB".repeat(32)
export const createdAt = "2026-01-02T03:04:05.678901000Z"
export const shouted = (address) => `0x${address.slice(2).toUpperCase()}`

export const fill = {
  order_id: "7",
  pair_id: "perp/ethusd",
  user: alice,
  fill_price: "2000.5",
  fill_size: "-0.000001",
  closing_size: "0",
  opening_size: "-0.000001",
  realized_pnl: "0",
  fee: "12345678901234567.000001",
}

export const filled = { contract: perps, type: "order_filled", data: fill }

const guest = { guest_event: { ok: { contract_events: [filled], sub_events: [] } } }
export const txEvents = { msgs_and_backrun: { committed: { msgs: [{ ok: { execute: guest } }] } } }
export const cronOutcome = { gas_limit: null, gas_used: 9, cron_event: { committed: { ok: guest } } }

export const block = (blockHeight) => ({ blockHeight, createdAt, hash, appHash: hash })

export const perpsEvent = (blockHeight, idx = 0) => ({
  blockHeight,
  idx,
  createdAt,
  txHash: hash,
  userAddr: alice,
  pairId: "perp/ethusd",
  eventType: "order_filled",
  data: fill,
})

export const message = (blockHeight, orderIdx, id = 0, methodName = "execute") => ({
  blockHeight,
  createdAt,
  orderIdx,
  methodName,
  senderAddr: alice,
  data: { [methodName]: { contract: perps, msg: { id }, funds: {} } },
})

export const transaction = (blockHeight, transactionIdx, messages = []) => ({
  blockHeight,
  transactionIdx,
  createdAt,
  hash,
  sender: alice,
  data: { user_index: 1 },
  credential: null,
  hasSucceeded: true,
  errorMessage: null,
  gasWanted: 2_000_000,
  gasUsed: 1_000,
  nestedEvents: JSON.stringify(txEvents),
  messages,
})

export const event = (eventIdx) => ({
  blockHeight: 5,
  createdAt,
  eventIdx,
  type: "contract_event",
  method: null,
  eventStatus: "ok",
  commitmentStatus: "committed",
  transactionType: 1,
  transactionIdx: 0,
  messageIdx: 0,
  data: { contract_event: filled },
  transaction: { hash },
})

export const account = (accountIndex, createdBlockHeight = 1) => ({
  accountIndex,
  createdBlockHeight,
  createdAt,
  address: alice,
  createdTxHash: hash,
  users: [{ userIndex: 4 }],
})

export const user = (userIndex, createdBlockHeight, keys = 1) => ({
  userIndex,
  createdBlockHeight,
  createdAt,
  publicKeys: Array(keys).fill({ createdBlockHeight, createdAt, keyHash: hash, publicKey: alice, keyType: "ETHEREUM" }),
  accounts: [account(9), account(2)],
})

export const candle = (minute) => ({
  pairId: "perp/ethusd",
  interval: "ONE_MINUTE",
  timeStart: new Date(minute * 60_000).toISOString().replace("Z", "000000Z"),
  timeEnd: new Date((minute + 1) * 60_000).toISOString().replace("Z", "000000Z"),
  minBlockHeight: minute,
  maxBlockHeight: minute,
  open: "1",
  high: "2.5",
  low: "0.5",
  close: "2",
  volume: "0",
  volumeUsd: "0",
})
