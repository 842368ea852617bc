/**
 * What needs Node: a fast transport, keystore files and native signing.
 *
 * @module effect-dango/node
 */
export * as KeystoreFile from "./KeystoreFile.js"
export * as NativeSecret from "./NativeSecret.js"
export * as NodeTransport from "./NodeTransport.js"
