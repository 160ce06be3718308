export { Render, Returns, Sse, type ReturnsOptions } from './decorators';
export type { ServerSentEvent } from './event-format';
export { ViewEngine } from './views';
