export * from "./candleSpacing.js"
