import { ConflictError, Injectable, NotFoundError, Transactional, Transactions } from 'holdfast';
import { UnprocessableEntityError } from 'holdfast';
import type { PgDb } from 'holdfast/db';
import type { Account, Transfer } from './inputs';

export type { Account };

@Injectable()
export class Ledger {
  constructor(private readonly transactions: Transactions<PgDb>) {}

  async open(balance: number): Promise<Account> {
    const sql = 'insert into accounts (balance) values ($1) returning id, balance::float8';
    return (await this.transactions.db.query<Account>(sql, [balance])).rows[0];
  }

  async account(id: number): Promise<Account> {
    const sql = 'select id, balance::float8 from accounts where id = $1';
    const [account] = (await this.transactions.db.query<Account>(sql, [id])).rows;
    if (!account) throw new NotFoundError(`No account ${id}`);
    return account;
  }

  async find(id: string): Promise<Transfer> {
    const [transfer] = (await this.transactions.db.query<Transfer>('select * from transfers where id = $1', [id])).rows;
    if (!transfer) throw new NotFoundError(`No transfer ${id}`);
    return transfer;
  }

  /** It reads each balance and then writes it, which is right only because the transaction is serializable. */
  @Transactional({ isolation: 'serializable' })
  async transfer({ id, source, target, amount }: Transfer): Promise<void> {
    if (source === target)
      throw new UnprocessableEntityError('A transfer needs two accounts', { code: 'SAME_ACCOUNT' });
    const from = await this.account(source);
    const to = await this.account(target);
    const { db } = this.transactions;

    const sql = 'insert into transfers (id, source, target, amount) values ($1, $2, $3, $4) on conflict do nothing';
    const { rowCount } = await db.query(sql, [id, source, target, amount]);
    if (rowCount === 0) throw new ConflictError(`Transfer ${id} has been made already`, { code: 'ALREADY_MADE' });
    if (from.balance < amount) {
      throw new UnprocessableEntityError(`Account ${source} holds too little`, { code: 'INSUFFICIENT_FUNDS' });
    }

    from.balance -= amount;
    to.balance += amount;
    // Writing in one order keeps two opposite transfers from waiting for each other.
    for (const account of source < target ? [from, to] : [to, from]) {
      await db.query('update accounts set balance = $2 where id = $1', [account.id, account.balance]);
    }
  }
}
