export * from "./wireMessage.js"
