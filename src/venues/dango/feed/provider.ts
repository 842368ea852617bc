export * from "./dangoFeed.js"
