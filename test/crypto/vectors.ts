import { readFileSync } from "node:fs"

export const fixture = (name) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url))

export const vectors = JSON.parse(fixture("signing-vectors.json").toString())
export const privateKey = vectors.private_key
export const signDoc = vectors.transactions[0].sign_doc

export const hex = (bytes) => Buffer.from(bytes).toString("hex")
export const fromBase64 = (text) => Buffer.from(text, "base64")
export const typedDataOf = (signature) => JSON.parse(fromBase64(signature.eip712.typed_data).toString())

/** Each signed document of the vectors, with the call that signs it. */
export const signedDocuments = [
  ...vectors.transactions.map((vector) => ({
    ...vector,
    document: vector.sign_doc,
    sign: (secret) => secret.signTx(vector.sign_doc),
  })),
  {
    ...vectors.session.authorization,
    name: "session grant",
    document: vectors.session.session_info,
    sign: (secret) => secret.signArbitrary({ session: vectors.session.session_info }),
  },
  ...vectors.register_user.map((vector) => ({
    ...vector,
    name: `registration of ${Object.keys(vector.data.key)}`,
    document: vector.data,
    sign: (secret) => secret.signArbitrary({ registration: vector.data }),
  })),
]
