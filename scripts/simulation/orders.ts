import type { Exchange } from "effect-dango"
import { sizeOf } from "../chaos/check.js"
import { type Action, bid, gasLimit, market, twin } from "../chaos/dango/orders.js"
import type { Dice } from "./dice.js"

export const randomOrder = (dice: Dice, id: number): Action =>
  dice.pick(twin, market(sizeOf(id)), bid(id, "GTC"), bid(id, dice.pick("POST", "POST", "POST", "crossing")))

export const randomOptions = (dice: Dice): Exchange.SendOptions => (dice.chance(0.5) ? { gasLimit } : {})
