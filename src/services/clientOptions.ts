import * as Schema from "effect/Schema"
import { BaseUrlArg, NameArg } from "../schema/codec/arguments.js"
import { checkInput, passedOn, plainObject } from "../schema/codec/input.js"
import { AppConfig } from "../schema/dango/Chain.js"
import { PolicyArg } from "../transport/policyArg.js"

// By way of its wire form, so that a config written by hand has its addresses checked and put in lower case.
const AppConfigArg = Schema.transform(Schema.typeSchema(AppConfig), AppConfig, {
  strict: true,
  decode: (config) => Schema.encodeSync(AppConfig)(config),
  encode: (wire) => Schema.decodeSync(AppConfig)(wire),
})

/**
 * Checks the options of a Dango client. One object may be given to each of the layers that make up a client, so each
 * takes the keys of the others, and refuses any key that none of them has.
 */
export const checkClientOptions = checkInput(
  Schema.compose(
    Schema.Unknown,
    Schema.Struct({
      ...passedOn("url", "timeout", "maxReplyBytes", "headers"),
      api: Schema.optional(Schema.Literal("graphql", "rest")),
      archiveUrl: Schema.optional(BaseUrlArg),
      coalesce: Schema.optional(Schema.Boolean),
      appConfig: Schema.optional(AppConfigArg),
      retry: Schema.optional(PolicyArg),
      socket: Schema.optional(Schema.Union(Schema.Literal(false), plainObject)),
      requestsOverSocket: Schema.optional(Schema.Boolean),
      chainId: Schema.optional(NameArg),
      ...passedOn("secret", "address", "userIndex", "nonce"),
    }),
  ),
  "options",
)
