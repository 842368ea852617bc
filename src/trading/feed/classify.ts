export * from "./provider.js"
