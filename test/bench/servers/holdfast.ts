import {
  Auth,
  bearerAuth,
  Body,
  Context,
  Controller,
  createApp,
  Get,
  Injectable,
  Module,
  NotFoundError,
  Param,
  Post,
  Returns,
  Transactional,
  TransactionFactory,
  Transactions,
  UseAuthenticator,
  UseInterceptors,
  User,
} from 'holdfast';
import type { PgDb } from 'holdfast/db';
import { extraControllers, greeting, host, insertEvent, openPool, receipt, Users, verifyToken } from './domain';
import { Order, UserView } from './dtos';

const stamp = (name: string) => async (ctx: Context, next: () => void | Promise<void>) => {
  ctx.response.header(name, '1');
  await next();
};

@Controller()
class MainController {
  constructor(private readonly users: Users) {}

  @Get('/json')
  json() {
    return greeting();
  }

  @Get('/users/:id')
  user(@Param('id') id: number) {
    return this.users.find(id);
  }

  @Post('/orders')
  order(@Body() order: Order) {
    return receipt(order);
  }

  @Get('/missing/:id')
  missing(@Param('id') id: string) {
    throw new NotFoundError(`No user ${id}`);
  }

  @Get('/me')
  @Auth()
  @UseAuthenticator(bearerAuth({ verify: verifyToken }))
  @UseInterceptors(stamp('x-a'), stamp('x-b'), stamp('x-c'))
  me(@User() user: object) {
    return user;
  }

  @Get('/users')
  @Returns([UserView])
  list() {
    return this.users.all();
  }
}

@Injectable({ scope: 'request' })
class Tenant {
  readonly name: unknown;

  constructor(ctx: Context) {
    this.name = ctx.headers['x-tenant'];
  }
}

@Controller()
class TenantController {
  constructor(private readonly tenant: Tenant) {}

  @Get('/tenant')
  get() {
    return { tenant: this.tenant.name };
  }
}

@Controller()
class EventsController {
  constructor(private readonly transactions: Transactions<PgDb>) {}

  @Post('/events')
  @Transactional()
  create() {
    // Under `transactionsOn` this is the pool itself.
    return insertEvent(this.transactions.db);
  }
}

async function database() {
  const pool = await openPool();
  if (!pool) return [];
  const { pgTransactions, transactionsOn } = await import('holdfast/db');

  @Module({
    controllers: [EventsController],
    providers: [
      { provide: TransactionFactory, useValue: process.env.LEND ? transactionsOn(pool) : pgTransactions(pool) },
    ],
  })
  class EventsModule {}
  return [EventsModule];
}

async function observability() {
  if (!process.env.OBSERVED) return {};
  const { metrics, prometheusRegistry } = await import('holdfast/ops');
  return { requestId: true, plugins: [metrics({ registry: prometheusRegistry() })] };
}

async function main() {
  const began = performance.now();

  @Module({
    imports: await database(),
    controllers: [MainController, TenantController, ...extraControllers({ Controller, Get, Param })],
    providers: [Users, Tenant],
  })
  class AppModule {}

  const app = await createApp(AppModule, { logger: false, ...(await observability()) });
  const url = await app.listen({ port: 0, host });
  console.log(`${url} after ${performance.now() - began} ms`);
}

void main();
