/** The account: its margin, position and fills, and the key that signs for it. */
import { Array as Arr, Effect, Stream } from "effect"
import { Feed, type Market, Trader } from "effect-dango"
import type { Venue } from "../shared.js"
import { type Action, Actions } from "./actions.js"
import { find, html, row, setChildren, setDisabled, setText } from "./dom.js"
import * as Format from "./format.js"
import { failureNotice } from "./notices.js"
import { User } from "./venues.js"
import type { View } from "./view.js"

const fillCount = 100

export const sideCell = (side: keyof typeof Format.sides) => html("td", ...Format.sides[side])

const positionRow = ({ side, size, entryPrice, liquidationPrice, unrealizedPnl }: Market.Position) =>
  row(
    sideCell(side),
    Format.size(size),
    Format.usd(entryPrice),
    Format.usd(liquidationPrice),
    html("td", Format.signed(unrealizedPnl), Format.tone(unrealizedPnl)),
  )

export const positionPanel = ({ follow }: View) =>
  Effect.flatMap(Trader.Trader, ({ changes }) =>
    follow("position", changes, ({ positions }) => setChildren("position", positions.map(positionRow))),
  )

export const marginPanel = ({ follow }: View) =>
  Effect.flatMap(Trader.Trader, ({ changes }) =>
    follow("account", changes, ({ equity, availableMargin }) =>
      Effect.all([setText("equity", Format.usd(equity)), setText("available", Format.usd(availableMargin))]),
    ),
  )

/** The account's fills, oldest first, now and after each new one. A read comes first, so an empty list is known to be empty. */
export const allFills = (provider: Venue) =>
  Effect.gen(function* () {
    const ofAccount = { channel: "fills", provider, address: (yield* User).address } as const
    const past = yield* Feed.read(ofAccount)
    // `since` is inclusive, so the last of the past fills comes again.
    const live = Feed.subscribe({ ...ofAccount, since: past.at(-1)?.createdAt ?? new Date(0) })
    const isNew = (fill: Market.Fill): boolean => !past.some(({ id }) => id === fill.id)
    return Stream.scan(live, past, (held, batch) => [...held, ...batch.filter(isNew)])
  }).pipe(Stream.unwrap)

const fillRow = ({ side, size, price, fee, createdAt }: Market.Fill) =>
  row(sideCell(side), Format.size(size), Format.price(price), Format.usd(fee), Format.time(createdAt))

export const fillsPanel = ({ venue, follow }: View) =>
  follow("fills", allFills(venue), (fills) => setChildren("fills", Arr.reverse(fills.slice(-fillCount)).map(fillRow)))

/** Shows who signs. The button changes that, and then runs `reconnect`. */
export const keyPanel = Effect.fnUntraced(function* ({ venue, draw, onPress }: View, reconnect: Effect.Effect<void>) {
  const { address, signsWithPasskey, switchKey } = yield* User
  const actions = yield* Actions
  yield* draw(Effect.all([setText("address", address), setText("key", signsWithPasskey ? "Passkey" : "Throwaway key")]))
  if (switchKey === undefined) return

  const action: Action = { venue, name: "switch key" }
  const [other, text] = signsWithPasskey
    ? ["the throwaway key", "The account is the same, and orders need no prompt."]
    : ["a passkey", "The account is the same, and each order asks for your passkey."]
  const change = actions.notify(venue, { title: "Switching key", text: `Waiting for ${other}.` }).pipe(
    Effect.zipRight(switchKey),
    Effect.zipRight(actions.notify(venue, { title: `Signing with ${other}`, text, tone: "up" })),
    Effect.zipRight(reconnect),
    Effect.catchAll((failure) => actions.notify(venue, failureNotice("Key not switched", failure))),
  )
  const label = { textContent: `Switch to ${other}`, hidden: false }
  yield* draw(Effect.sync(() => Object.assign(find("switch-key", HTMLButtonElement), label)))
  yield* onPress("switch-key", () => actions.start(action, change))
  yield* Stream.runForEach(actions.allowed, (allows) => draw(setDisabled("switch-key", !allows(action))))
})
