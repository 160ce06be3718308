import { Body, Controller, Get, Name, Param, Post, Res, ResponseBuffer, Transactional, Urls } from 'holdfast';
import { AccountPath, NewAccount, Transfer, TransferPath } from './inputs';
import { Ledger, type Account } from './ledger';

@Controller()
export class LedgerController {
  constructor(
    private readonly ledger: Ledger,
    private readonly urls: Urls,
  ) {}

  @Post('/accounts')
  @Transactional()
  open(@Body() { balance }: NewAccount): Promise<Account> {
    return this.ledger.open(balance);
  }

  @Get('/accounts/:id')
  account(@Param() { id }: AccountPath): Promise<Account> {
    return this.ledger.account(id);
  }

  @Post('/transfers')
  @Transactional({ isolation: 'serializable', retries: 8 })
  async transfer(@Body() transfer: Transfer, @Res() response: ResponseBuffer): Promise<Transfer> {
    await this.ledger.transfer(transfer);
    response.header('location', this.urls.reverse('transfer', { id: transfer.id }));
    return transfer;
  }

  @Get('/transfers/:id')
  @Name('transfer')
  find(@Param() { id }: TransferPath): Promise<Transfer> {
    return this.ledger.find(id);
  }
}
