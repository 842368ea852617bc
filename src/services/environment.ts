/** A Dango client's options, from its `DANGO_` variables. */
import * as Config from "effect/Config"
import * as Redacted from "effect/Redacted"
import * as Secret from "../crypto/Secret.js"
import { choice, optional, variable } from "../internal/config.js"

/** The variable behind each field that a refusal may name. */
export const variables = {
  url: "DANGO_URL",
  archiveUrl: "DANGO_ARCHIVE_URL",
  key: "DANGO_PRIVATE_KEY",
  address: "DANGO_ADDRESS",
  chainId: "DANGO_CHAIN_ID",
} as const

export const nodeFromEnvironment = () =>
  Config.all({
    url: variable(variables.url),
    api: optional(choice("DANGO_API", ["graphql", "rest"])),
    archiveUrl: optional(variable(variables.archiveUrl)),
  })

export const clientFromEnvironment = () =>
  Config.all({
    node: nodeFromEnvironment(),
    key: Config.map(variable(variables.key), Redacted.make),
    scheme: Config.withDefault(choice("DANGO_KEY_SCHEME", ["secp256k1", "eip712"]), "secp256k1"),
    address: optional(variable(variables.address)),
    chainId: optional(variable(variables.chainId)),
  }).pipe(
    Config.map(({ node, key, scheme, ...account }) => ({
      ...node,
      ...account,
      secret: scheme === "eip712" ? Secret.eip712(key) : Secret.secp256k1(key),
    })),
  )
