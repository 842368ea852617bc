export * from "../retry.js"
