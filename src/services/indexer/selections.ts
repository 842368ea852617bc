/** The GraphQL fields that each Schema of `Indexed` reads. The node allows 300 fields in one document. */

export const block = "blockHeight createdAt hash appHash"

export const message = "blockHeight createdAt orderIdx methodName senderAddr data"

export const transaction = `blockHeight createdAt hash transactionIdx sender data credential hasSucceeded errorMessage gasWanted gasUsed nestedEvents messages { ${message} }`

export const event =
  "blockHeight createdAt eventIdx type method eventStatus commitmentStatus transactionType transactionIdx messageIdx data transaction { hash }"

export const blockDetails = `${block} cronsOutcomes transactions { ${transaction} } flattenEvents { ${event} }`

export const transfer =
  "blockHeight createdAt idx txHash fromAddress toAddress denom amount fromAccount { users { userIndex } } toAccount { users { userIndex } }"

const accountFields = "createdBlockHeight createdAt accountIndex address createdTxHash"

export const account = `${accountFields} users { userIndex }`

export const user = `createdBlockHeight createdAt userIndex publicKeys { createdBlockHeight createdAt keyHash publicKey keyType } accounts { ${accountFields} }`

export const perpsCandle =
  "pairId interval timeStart timeEnd minBlockHeight maxBlockHeight open high low close volume volumeUsd"

export const perpsTrade =
  "blockHeight createdAt tradeIdx orderId pairId user fillPrice fillSize closingSize openingSize realizedPnl realizedFunding fee fillId isMaker"

export const perpsEventRow = "blockHeight createdAt idx txHash userAddr pairId eventType data"

export const perpsPairStats = "pairId currentPrice price24HAgo volume24H priceChange24H"

export const feesAndRevenue = "from to feeEventsCount protocolFee vaultFee refereeRebate referrerPayout volumeUsd"
