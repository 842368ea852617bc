import type * as Either from "effect/Either"
import type * as Schema from "effect/Schema"
import type { InvalidInput } from "../../errors/InvalidInput.js"
import { checkInput } from "../../schema/input.js"

/** Checks a control's argument. */
export const check = <A, I>(schema: Schema.Schema<A, I>, name: string, input: I): Either.Either<A, InvalidInput> =>
  checkInput(schema, name)(input)
