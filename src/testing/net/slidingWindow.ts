export * from "./network.js"
