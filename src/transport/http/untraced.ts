/**
 * What the client gives `withTracerDisabledWhen` while no tracer is installed. `NodeTransport` knows it by its
 * identity, and then also leaves out the platform's abort signal: the client always reads a body or is interrupted.
 */
export const unobserved = (): boolean => true
