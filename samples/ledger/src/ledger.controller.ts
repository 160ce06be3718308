import { randomUUID } from 'node:crypto';
import { Body, Controller, Get, Idempotent, Name, Param, Post, Res, ResponseBuffer, Returns } from 'holdfast';
import { Transactional, Urls, type Context } from 'holdfast';
import { Account, AccountPath, NewAccount, NewTransfer, Transfer, TransferPath } from './inputs';
import { Ledger } from './ledger';

/**
 * The ledger has no users, and a replay shows nothing that a GET would not, so its callers share one set of keys. The
 * caller's address would not do: it can change between two attempts, and the work would then be done twice.
 */
function everyone(ctx: Context): string {
  if (ctx.user) throw new Error("Users must not share keys. Require authentication, and remove the route's scope.");
  return 'everyone';
}

@Controller()
export class LedgerController {
  constructor(
    private readonly ledger: Ledger,
    private readonly urls: Urls,
  ) {}

  @Post('/accounts')
  @Name('openAccount')
  @Idempotent({ scope: everyone })
  @Transactional()
  @Returns(Account)
  open(@Body() { balance }: NewAccount): Promise<Account> {
    return this.ledger.open(balance);
  }

  @Get('/accounts/:id')
  @Name('account')
  @Returns(Account)
  account(@Param() { id }: AccountPath): Promise<Account> {
    return this.ledger.account(id);
  }

  @Post('/transfers')
  @Name('makeTransfer')
  @Idempotent({ scope: everyone })
  @Transactional({ isolation: 'serializable', retries: 8 })
  @Returns(Transfer)
  async transfer(
    @Body() { id, source, target, amount }: NewTransfer,
    @Res() response: ResponseBuffer,
  ): Promise<Transfer> {
    const transfer = { id: id ?? randomUUID(), source, target, amount };
    await this.ledger.transfer(transfer);
    response.header('location', this.urls.reverse('transfer', { id: transfer.id }));
    return transfer;
  }

  @Get('/transfers/:id')
  @Name('transfer')
  @Returns(Transfer)
  find(@Param() { id }: TransferPath): Promise<Transfer> {
    return this.ledger.find(id);
  }
}
