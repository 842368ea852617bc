import { checkInput } from "../../../schema/input.js"
import { Address } from "../../../schema/Scalar.js"

/** Gives it in lower case, as the venue's frames have it. */
export const checkAddress = checkInput(Address, "address")
