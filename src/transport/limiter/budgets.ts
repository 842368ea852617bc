export { layerLimiters as layerBudgets } from "../limiter.js"
