export * from "./networkControls.js"
