import { bytesToHex, concatBytes } from "@noble/hashes/utils.js"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import type { InvalidInput } from "../errors/InvalidInput.js"
import type { SigningError } from "../errors/keys.js"
import type { Address } from "../schema/Scalar.js"
import type { Signature } from "../schema/Tx.js"
import type { TypedData } from "./eip712.js"
import { makeSecret, type Recoverable, type SecretOptions, type StandardSecret, trySigning } from "./makeSecret.js"
import { ethereumIdentity } from "./publicKey.js"

const recoveryOffset = 27

const toBytes = ({ signature, recid }: Recoverable): Uint8Array =>
  concatBytes(signature, Uint8Array.of(recoveryOffset + recid))

/** `btoa` is much the quicker, but agrees with UTF-8 only on ASCII. */
const base64OfText = (text: string): string => (/^[ -~]*$/.test(text) ? btoa(text) : Encoding.encodeBase64(text))

const dangoSignature = (typedData: TypedData, signature: Recoverable): Signature => ({
  eip712: { typed_data: base64OfText(JSON.stringify(typedData)), sig: Encoding.encodeBase64(toBytes(signature)) },
})

/** Every EIP-712 secret: a way to sign any typed data, with Dango's documents as one use of it. */
export const ethereumSecret = (
  address: Address,
  options: typeof SecretOptions.Encoded,
  sign: (typedData: TypedData) => Effect.Effect<Recoverable, SigningError>,
): Either.Either<StandardSecret, InvalidInput> =>
  makeSecret(ethereumIdentity(address), options, (document) =>
    Effect.flatMap(trySigning(document.typedData), (typedData) =>
      Effect.map(sign(typedData), (signature) => dangoSignature(typedData, signature)),
    ),
  ).pipe(
    Either.map((secret) => ({
      ...secret,
      signTypedData: (typedData: TypedData) =>
        Effect.map(sign(typedData), (signature) => `0x${bytesToHex(toBytes(signature))}` as const),
    })),
  )
