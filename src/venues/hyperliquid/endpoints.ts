/** Where Hyperliquid is: by default, or as given. */
import * as Either from "effect/Either"
import { identity } from "effect/Function"
import { accept } from "../../schema/codec/input.js"

const defaultWsUrl = "wss://api.hyperliquid.xyz/ws"

/** A socket's URL. The text is not echoed, since it may hold a token. */
export const WsUrlArg = accept<string, string>((input) => {
  const url = typeof input === "string" && URL.canParse(input) ? new URL(input) : undefined
  return url !== undefined && /^wss?:$/.test(url.protocol) && url.hash === ""
    ? Either.right(url.href)
    : Either.left("expected a ws or wss URL with no fragment")
}, identity)

export interface Endpoints {
  readonly wsUrl: string
  readonly infoUrl: string
  readonly exchangeUrl: string
}

interface EndpointOptions {
  readonly wsUrl?: string | undefined
  readonly infoUrl?: string | undefined
}

/** Another endpoint of the same server, so that a testnet socket is never paired with mainnet's history. */
export const sibling = (url: string, name: "info" | "exchange" | "ws"): string => {
  const { protocol, host, pathname } = new URL(url)
  const scheme = protocol.replace(/^(ws|http)/, name === "ws" ? "ws" : "http")
  return `${scheme}//${host}${pathname.replace(/(\/(ws|info))?\/*$/, "")}/${name}`
}

export const endpointsOf = ({
  infoUrl,
  wsUrl = infoUrl ? sibling(infoUrl, "ws") : defaultWsUrl,
}: EndpointOptions): Endpoints => ({
  wsUrl,
  infoUrl: infoUrl ?? sibling(wsUrl, "info"),
  exchangeUrl: sibling(infoUrl ?? wsUrl, "exchange"),
})
