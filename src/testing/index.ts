import 'reflect-metadata';

export { recordingTransactions } from './recording-transactions';
export { runInterceptor } from './run-interceptor';
export { createTestApp, type TestApp } from './test-app';
export type {} from '../index'; // The features add their settings and events to the core's types.
