import 'reflect-metadata';

export { fetchHandler } from './mounts/handlers';
export { fromConnect } from './mounts/from-connect';
export { nodeHandler } from './mounts/handlers';
export { staticFiles } from './mounts/static-files';
export { compression, type CompressionOptions } from './compression/plugin';
export { cors, type CorsOptions } from './cors';
export { csrf, type CsrfOptions } from './csrf';
export { securityHeaders, type SecurityHeadersOptions } from './security-headers';
export type { SessionsOptions } from './sessions/options';
export { sessions } from './sessions/plugin';
export { sessionAuth } from './sessions/auth';
export { Session, sessionOf } from './sessions/session';
export type {} from '../index'; // The features add their settings and events to the core's types.
