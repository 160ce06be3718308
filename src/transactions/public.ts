export { Transactional, Tx } from './decorators';
export { TransactionFactory, type Transaction } from './factory';
export { Transactions } from './transactions';
