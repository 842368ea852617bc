const paging = "first: Long, after: String, last: Long, before: String"

const connection = (type: string): string => `
  type ${type}Edge { node: ${type}!, cursor: String! }
  type ${type}Connection { nodes: [${type}!]!, edges: [${type}Edge!]!, pageInfo: PageInfo! }`

const sortedTypes = ["Block", "Transaction", "Message", "Event", "Transfer", "Account", "PerpsEvent"]

const sorted = (type: string, filters = ""): string =>
  `(${paging}, sortBy: ${type}SortBy, ${filters}): ${type}Connection!`

/** The node's schema. `Long` is renamed to `Int` once it is built, since the node's `Int` has 64 bits. */
export const typeDefs = (): string => `
  schema { query: Query, mutation: IndexerMutation, subscription: Subscription }

  scalar Long
  scalar JSON
  scalar BigDecimal
  scalar DateTime
  scalar NaiveDateTime
  scalar GrugQueryInput
  scalar Tx
  scalar UnsignedTx

  type Query {
    queryApp(request: GrugQueryInput!, height: Long): JSON!
    queryStatus: Status!
    simulate(tx: UnsignedTx!): JSON!
    requesterIp: RequesterIp!
    block(height: Long): Block
    blocks${sorted("Block")}
    transactions${sorted("Transaction", "hash: String, blockHeight: Long, senderAddress: String")}
    messages${sorted("Message", "blockHeight: Long, methodName: String, contractAddr: String, senderAddr: String")}
    events${sorted("Event")}
    transfers${sorted("Transfer", "blockHeight: Long, fromAddress: String, toAddress: String, userIndex: Long")}
    accounts${sorted("Account", "blockHeight: Long, userIndex: Long, address: String")}
    user(userIndex: Long!): User
    users(${paging}, blockHeight: Long, publicKey: String, publicKeyHash: String): UserConnection!
    perpsEvents${sorted(
      "PerpsEvent",
      "userAddr: String, eventType: String, pairId: String, blockHeight: Long, earlierThan: DateTime, laterThan: DateTime",
    )}
    perpsCandles(
      pairId: String!, interval: CandleInterval!, first: Long, after: String, earlierThan: DateTime, laterThan: DateTime
    ): PerpsCandleConnection!
    perpsPairStats(pairId: String!): PerpsPairStats
    allPerpsPairStats: [PerpsPairStats!]!
    perpsFeesAndRevenue(from: DateTime!, to: DateTime!): PerpsFeesAndRevenue!
  }

  type IndexerMutation { broadcastTxSync(tx: Tx!): JSON! }

  type Subscription {
    block: Block!
    transactions(sinceBlockHeight: Long): [Transaction!]!
    messages(sinceBlockHeight: Long): [Message!]!
    events(sinceBlockHeight: Long, filter: [Filter!]): [Event!]!
    eventByAddresses(addresses: [String!]!, sinceBlockHeight: Long): [Event!]!
    accounts(userIndex: Long, sinceBlockHeight: Long): [Account!]!
    transfers(address: String, userIndex: Long, sinceBlockHeight: Long): [Transfer!]!
    queryApp(request: GrugQueryInput!, blockInterval: Long! = 10): QueryResponseWithBlockHeight!
    queryStatus(blockInterval: Long! = 10): Status!
    perpsCandles(
      pairId: String!, interval: CandleInterval!, laterThan: DateTime @deprecated, limit: Long @deprecated
    ): [PerpsCandle!]!
    perpsTrades(pairId: String!): PerpsTrade!
    allPerpsPairStats: [PerpsPairStats!]!
  }

  input Filter { type: String, data: [FilterData!] }
  input FilterData { path: [String!]!, checkMode: CheckValue!, value: [JSON!]! }

  enum CheckValue { EQUAL CONTAINS }
  enum CandleInterval { ONE_SECOND ONE_MINUTE FIVE_MINUTES FIFTEEN_MINUTES ONE_HOUR FOUR_HOURS ONE_DAY ONE_WEEK }
  enum EventStatus { ok failed nested_failed handled }
  enum FlatCommitmentStatus { committed failed reverted }
  enum FlatCategory { cron tx }
  enum KeyType { SECP256R1 SECP256K1 ETHEREUM }

  type PageInfo { hasNextPage: Boolean!, hasPreviousPage: Boolean!, startCursor: String, endCursor: String }
  ${sortedTypes.map((type) => `enum ${type}SortBy { BLOCK_HEIGHT_ASC BLOCK_HEIGHT_DESC }`).join("\n")}
  ${[...sortedTypes, "User", "PerpsCandle"].map(connection).join("")}

  type Status { chainId: String!, block: BlockInfo! }
  type BlockInfo { blockHeight: Long!, timestamp: NaiveDateTime!, hash: String! }
  type QueryResponseWithBlockHeight { response: JSON!, blockHeight: Long! }
  type RequesterIp {
    remoteIp: String, peerIp: String, xForwardedFor: String, forwarded: String
    cfConnectingIp: String, trueClientIp: String, xRealIp: String
  }

  type Block {
    blockHeight: Long!, hash: String!, appHash: String!, createdAt: String!
    transactions: [Transaction!]!, cronsOutcomes: [String!]!, flattenEvents: [Event!]!
  }
  type Transaction {
    blockHeight: Long!, transactionType: FlatCategory!, transactionIdx: Long!, hash: String!, createdAt: String!
    sender: String!, data: JSON!, credential: JSON!, messages: [Message!]!
    hasSucceeded: Boolean!, errorMessage: String, gasWanted: Long!, gasUsed: Long!
    nestedEvents: String, flattenEvents: [Event!]!
  }
  type Message {
    blockHeight: Long!, orderIdx: Long!, createdAt: String!
    methodName: String!, data: JSON!, contractAddr: String, senderAddr: String!
  }
  type Event {
    blockHeight: Long!, transactionType: Long!, transactionIdx: Long!, messageIdx: Long, eventIdx: Long!
    type: String!, method: String, data: JSON!, eventStatus: EventStatus!, commitmentStatus: FlatCommitmentStatus!
    createdAt: String!, transaction: Transaction
  }
  type Transfer {
    blockHeight: Long!, idx: Long!, txHash: String!, createdAt: String!
    fromAddress: String!, toAddress: String!, amount: String!, denom: String!
    accounts: [Account!]!, fromAccount: Account, toAccount: Account
  }

  type Account {
    accountIndex: Long!, address: String!, users: [User!]!
    createdBlockHeight: Long!, createdTxHash: String!, createdAt: String!
  }
  type User {
    userIndex: Long!, accounts: [Account!]!, publicKeys: [PublicKey!]!, createdBlockHeight: Long!, createdAt: String!
  }
  type PublicKey {
    userIndex: Long!, keyHash: String!, publicKey: String!, keyType: KeyType!, users: [User!]!
    createdBlockHeight: Long!, createdAt: String!
  }

  type PerpsEvent {
    blockHeight: Long!, idx: Long!, txHash: String!, createdAt: String!
    eventType: String!, userAddr: String!, pairId: String!, data: JSON!
  }
  type PerpsTrade {
    blockHeight: Long!, tradeIdx: Long!, createdAt: String!
    orderId: String!, fillId: String, isMaker: Boolean, pairId: String!, user: String!
    fillPrice: String!, fillSize: String!, closingSize: String!, openingSize: String!
    realizedPnl: String!, realizedFunding: String, fee: String!
  }
  type PerpsCandle {
    pairId: String!, interval: CandleInterval!
    minBlockHeight: Long!, maxBlockHeight: Long!, blockHeight: Long! @deprecated
    open: BigDecimal!, high: BigDecimal!, low: BigDecimal!, close: BigDecimal!
    volume: BigDecimal!, volumeUsd: BigDecimal!
    timeStart: String!, timeStartUnix: Long!, timeEnd: String!, timeEndUnix: Long!
  }
  type PerpsPairStats {
    pairId: String!, currentPrice: BigDecimal, price24HAgo: BigDecimal, volume24H: BigDecimal!, priceChange24H: BigDecimal
  }
  type PerpsFeesAndRevenue {
    from: String!, to: String!, feeEventsCount: Long!, volumeUsd: BigDecimal!
    protocolFee: BigDecimal!, vaultFee: BigDecimal!, refereeRebate: BigDecimal!, referrerPayout: BigDecimal!
  }
`
