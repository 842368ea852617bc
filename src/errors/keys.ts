import * as Data from "effect/Data"

/** No signature was made, so nothing was sent. */
export class SigningError extends Data.TaggedError("SigningError")<{
  /** `Refused`: the user declined. `Expired`: the session key has run out. `Failed`: anything else. */
  readonly reason: "Refused" | "Expired" | "Failed"
  readonly message: string
  readonly cause?: unknown
}> {}

/** The password does not open the keystore. Damage to its encrypted bytes looks the same. */
export class WrongPassword extends Data.TaggedError("WrongPassword") {
  override get message(): string {
    return "The password does not open this keystore. Check it for a stray space or line end."
  }
}

/** The contents are not a Dango keystore, so no password will open them. */
export class MalformedKeystore extends Data.TaggedError("MalformedKeystore")<{
  /** What is wrong with them. It never quotes them. */
  readonly reason: string
}> {
  override get message(): string {
    return `Not a Dango keystore: ${this.reason}`
  }
}

/** A keystore file could not be read or written. */
export class KeystoreFileError extends Data.TaggedError("KeystoreFileError")<{
  /** `NotFound`: nothing to read. `Exists`: a write would replace a file. `Failed`: anything else. */
  readonly reason: "NotFound" | "Exists" | "Failed"
  readonly message: string
}> {}

/** libsecp256k1 was asked for and could not be loaded. */
export class NativeUnavailable extends Data.TaggedError("NativeUnavailable")<{ readonly cause: unknown }> {
  override get message(): string {
    return "Could not load libsecp256k1. Run `npm install secp256k1`, or use Secret in place of NativeSecret."
  }
}
