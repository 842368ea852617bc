/** Every choice of a run comes from its seed. */
import { Utils } from "effect"

export class Dice {
  private readonly random: Utils.PCGRandom

  constructor(seed: number) {
    this.random = new Utils.PCGRandom(seed)
  }

  /** A whole number from 0 to `limit - 1`. */
  below(limit: number): number {
    return Math.floor(this.random.number() * limit)
  }

  chance(rate: number): boolean {
    return this.random.number() < rate
  }

  /** One of the choices. Repeat one to make it likelier. */
  pick<const A>(first: A, ...others: ReadonlyArray<A>): A {
    const choices = [first, ...others]
    return choices.reduce((kept, choice, at) => (this.below(at + 1) === 0 ? choice : kept))
  }

  among<A>(choices: ReadonlyArray<A>): A | undefined {
    return choices[this.below(choices.length)]
  }
}
