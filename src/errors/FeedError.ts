import * as Data from "effect/Data"

/** A market feed cannot give what was asked for. */
export class FeedError extends Data.TaggedError("FeedError")<{
  /**
   * `ProviderNotInstalled`: no layer gives that provider. `UnknownSymbol`, `UnsupportedInterval`,
   * `UnsupportedChannel`: the venue lacks it. `Discovery`: the list of providers has no usable URL for it.
   * `HistoryTooShort`: its candles do not reach back that far. `Provider`: any other failure of a provider of your own.
   */
  readonly reason:
    | "ProviderNotInstalled"
    | "UnknownSymbol"
    | "UnsupportedInterval"
    | "UnsupportedChannel"
    | "HistoryTooShort"
    | "Discovery"
    | "Provider"
  readonly provider: string
  readonly message: string
  readonly cause?: unknown
}> {}
