import type { HttpClient } from "@effect/platform/HttpClient"

/**
 * A transport may list here a way to send with no span and no abort signal. Our clients need no signal, since they
 * always read a body or are interrupted. A client that the user has wrapped is another object, and so is not listed.
 */
export const untracedSends = new WeakMap<HttpClient, HttpClient["execute"]>()
