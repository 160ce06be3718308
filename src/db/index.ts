export { callbackTransactions } from './adapters/callback';
export { kyselyTransactions } from './adapters/kysely';
export { pgTransactions, type PgDb } from './adapters/pg';
export { transactionsOn } from './transactions-on';
