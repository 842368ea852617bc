/** A WebSocket text frame of 126 to 65,535 bytes. */
export const textFrame = (text: string): Buffer => {
  const payload = Buffer.from(text)
  return Buffer.concat([Buffer.of(0x81, 126, payload.length >> 8, payload.length & 0xff), payload])
}
