import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import { txHash } from "../../crypto/txHash.js"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { checkInput } from "../../schema/input.js"
import type { Sent } from "../../schema/Outcome.js"
import { Address, Count } from "../../schema/Scalar.js"
import { Credential, Metadata, type Tx } from "../../schema/Tx.js"
import { WireMessages } from "../../schema/wireMessage.js"

const unsignedFields = { sender: Address, msgs: WireMessages, data: Schema.NullOr(Metadata) }

export const WireTx = Schema.Struct({ ...unsignedFields, gas_limit: Count, credential: Schema.NullOr(Credential) })

export const checkMessages = checkInput(WireMessages, "messages")
export const checkUnsigned = checkInput(Schema.Struct(unsignedFields), "tx")
const checkTx = checkInput(WireTx, "tx")

export const checkAndHash = (input: Tx): Either.Either<Sent, InvalidInput> =>
  Either.map(checkTx(input), (tx) => ({ tx, txHash: txHash(tx) }))
