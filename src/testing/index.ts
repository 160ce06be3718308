import 'reflect-metadata';

export { recordingTransactions } from './recording-transactions';
export { runInterceptor } from './run-interceptor';
export { createTestApp, type TestApp } from './test-app';
