export { callbackTransactions } from './callback';
export { kyselyTransactions } from './kysely';
export { pgTransactions, type PgDb } from './pg';
