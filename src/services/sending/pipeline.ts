export * from "./sends.js"
