import { fileURLToPath } from "node:url"
import type * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { checkInput } from "../../schema/input.js"

const checkText = checkInput(Schema.NonEmptyString, "path")

export const checkPath = (path: string | URL): Either.Either<string, InvalidInput> =>
  checkText(path instanceof URL && path.protocol === "file:" ? fileURLToPath(path) : String(path ?? ""))
