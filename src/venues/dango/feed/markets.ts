export * from "./dangoClient.js"
