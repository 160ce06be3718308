export { callbackTransactions } from './adapters/callback';
export { kyselyTransactions } from './adapters/kysely';
export { pgTransactions, type PgDb } from './adapters/pg';
export { transactionsOn } from './transactions-on';
export type {} from '../index'; // The features add their settings and events to the core's types.
