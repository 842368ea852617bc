export * from "../../trading/sending/outstanding.js"
