import { ConflictError, Inject, Injectable, NotFoundError, UnprocessableEntityError } from 'holdfast';
import { Column, DataSource, Entity, PrimaryColumn, PrimaryGeneratedColumn, Repository } from 'typeorm';

@Entity('accounts')
export class Account {
  @PrimaryGeneratedColumn() id!: number;
  @Column('bigint', { transformer: { from: Number, to: (cents: number) => cents } }) balance!: number;
}

@Entity('transfers')
export class Transfer {
  @PrimaryColumn() id!: string;
  @Column() source!: number;
  @Column() target!: number;
  @Column() amount!: number;
}

export const ACCOUNTS = Symbol('Repository<Account>');
export const TRANSFERS = Symbol('Repository<Transfer>');

/** The ledger's service on TypeORM. It knows nothing of the route's transaction. */
@Injectable()
export class TypeOrmLedger {
  constructor(
    private readonly dataSource: DataSource,
    @Inject(ACCOUNTS) private readonly accounts: Repository<Account>,
    @Inject(TRANSFERS) private readonly transfers: Repository<Transfer>,
  ) {}

  open(balance: number): Promise<Account> {
    return this.accounts.save(this.accounts.create({ balance }));
  }

  async account(id: number): Promise<Account> {
    const account = await this.accounts.findOneBy({ id });
    if (!account) throw new NotFoundError(`No account ${id}`);
    return account;
  }

  async find(id: string): Promise<Transfer> {
    const transfer = await this.transfers.findOneBy({ id });
    if (!transfer) throw new NotFoundError(`No transfer ${id}`);
    return transfer;
  }

  async transfer({ id, source, target, amount }: Transfer): Promise<void> {
    if (source === target) {
      throw new UnprocessableEntityError('A transfer needs two accounts', { code: 'SAME_ACCOUNT' });
    }
    await this.account(target);
    await this.debit(source, amount);
    try {
      await this.transfers.insert({ id, source, target, amount });
    } catch (error) {
      if (!['23505', 'ER_DUP_ENTRY'].includes((error as { code: string }).code)) throw error;
      throw new ConflictError(`Transfer ${id} has been made already`, { code: 'ALREADY_MADE' });
    }
    await this.credit(target, amount);
  }

  private debit(id: number, amount: number): Promise<void> {
    return this.dataSource.transaction(async (manager) => {
      const account = await manager.findOne(Account, { where: { id }, lock: { mode: 'pessimistic_write' } });
      if (!account) throw new NotFoundError(`No account ${id}`);
      if (account.balance < amount) {
        throw new UnprocessableEntityError(`Account ${id} holds too little`, { code: 'INSUFFICIENT_FUNDS' });
      }
      account.balance -= amount;
      await manager.save(account);
    });
  }

  protected async credit(id: number, amount: number): Promise<void> {
    await this.accounts.increment({ id }, 'balance', amount);
  }
}
