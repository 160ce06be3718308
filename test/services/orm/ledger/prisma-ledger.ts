import { ConflictError, Inject, Injectable, NotFoundError, UnprocessableEntityError } from 'holdfast';
import type { Account } from '../../../../samples/ledger/src/ledger';
import type { PrismaClient, Transfer } from './generated/client';

export const PRISMA = Symbol('PrismaClient');

/** The ledger's service on Prisma. It knows nothing of the route's transaction. */
@Injectable()
export class PrismaLedger {
  constructor(@Inject(PRISMA) private readonly prisma: PrismaClient) {}

  async open(balance: number): Promise<Account> {
    const { id } = await this.prisma.account.create({ data: { balance } });
    return { id, balance };
  }

  async account(id: number): Promise<Account> {
    const account = await this.prisma.account.findUnique({ where: { id } });
    if (!account) throw new NotFoundError(`No account ${id}`);
    return { id, balance: Number(account.balance) };
  }

  async find(id: string): Promise<Transfer> {
    const transfer = await this.prisma.transfer.findUnique({ where: { id } });
    if (!transfer) throw new NotFoundError(`No transfer ${id}`);
    return transfer;
  }

  async transfer(transfer: Transfer): Promise<void> {
    if (transfer.source === transfer.target) {
      throw new UnprocessableEntityError('A transfer needs two accounts', { code: 'SAME_ACCOUNT' });
    }
    // Prisma merges the findUnique calls of one tick: these two, and if it could, those of other requests.
    const [, to] = await Promise.all([this.account(transfer.source), this.account(transfer.target)]);
    try {
      await this.debit(transfer);
    } catch (error) {
      if ((error as { code?: string }).code !== 'P2002') throw error;
      throw new ConflictError(`Transfer ${transfer.id} has been made already`, { code: 'ALREADY_MADE' });
    }
    await this.credit(to, transfer.amount);
  }

  private debit({ id, source, target, amount }: Transfer): Promise<void> {
    return this.prisma.$transaction(async (tx) => {
      const { balance } = await tx.account.findUniqueOrThrow({ where: { id: source } });
      if (balance < amount) {
        throw new UnprocessableEntityError(`Account ${source} holds too little`, { code: 'INSUFFICIENT_FUNDS' });
      }
      await tx.account.update({
        where: { id: source },
        data: { balance: { decrement: amount }, sent: { create: { id, target, amount } } },
      });
    });
  }

  /** It writes a balance that was read earlier, which is right only if both are in one serializable transaction. */
  protected async credit({ id, balance }: Account, amount: number): Promise<void> {
    await this.prisma.account.update({ where: { id }, data: { balance: balance + amount } });
  }
}
