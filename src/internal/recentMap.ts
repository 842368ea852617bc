/** A map that forgets the entry written longest ago once it is full. */
export class RecentMap<K, V> extends Map<K, V> {
  constructor(private readonly capacity: number) {
    super()
  }

  override set(key: K, value: V): this {
    this.delete(key)
    super.set(key, value)
    for (const oldest of this.keys()) {
      if (this.size <= this.capacity) break
      this.delete(oldest)
    }
    return this
  }
}
