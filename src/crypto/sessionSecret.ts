export * from "./localSecret.js"
