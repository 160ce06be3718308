// Every answer repeats the request's `x-mark` header, by each road that could mix up two requests.
import {
  Body,
  Context,
  Controller,
  createApp,
  Ctx,
  CurrentContext,
  Get,
  Injectable,
  Module,
  NotFoundError,
  Post,
  Timeout,
  Transactional,
  TransactionFactory,
  Transactions,
} from 'holdfast';
import { pgTransactions, type PgDb } from 'holdfast/db';
import { readdirSync } from 'node:fs';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'pg';
import { host } from './domain';
import { Order } from './dtos';

const pool = new Pool({ connectionString: process.env.BENCH_DATABASE_URL, max: 10, idleTimeoutMillis: 200 });
const open = { scopes: 0, streams: 0 };
const markOf = (ctx: Context | undefined) => String(ctx?.headers['x-mark']);
const pause = () => sleep(Math.random() * 3);

@Injectable({ scope: 'request' })
class Visit {
  readonly mark: string;

  constructor(ctx: Context) {
    this.mark = markOf(ctx);
    open.scopes++;
  }

  onDispose() {
    open.scopes--;
  }
}

@Injectable()
class Marks {
  constructor(private readonly current: CurrentContext) {}

  async later() {
    await pause();
    return markOf(this.current.get());
  }
}

@Controller()
class SoakController {
  constructor(
    private readonly visit: Visit,
    private readonly marks: Marks,
    private readonly transactions: Transactions<PgDb>,
  ) {}

  @Get('/echo')
  async echo() {
    return [await this.marks.later(), this.visit.mark];
  }

  @Post('/orders')
  async order(@Body() order: Order) {
    return [await this.marks.later(), order.lines[0].sku];
  }

  @Get('/missing')
  async missing() {
    throw new NotFoundError(await this.marks.later());
  }

  @Get('/broken')
  async broken(@Ctx() ctx: Context) {
    ctx.response.write(`half of ${await this.marks.later()}`);
    throw new Error('Broken on purpose');
  }

  @Get('/slow')
  @Timeout(10)
  async slow(@Ctx() ctx: Context) {
    await sleep(60_000, undefined, { signal: ctx.signal }).catch(pause);
    ctx.response.write(`late ${this.visit.mark}`);
  }

  @Get('/hang')
  async hang(@Ctx() ctx: Context) {
    await sleep(60_000, undefined, { signal: ctx.signal });
  }

  @Get('/stream')
  stream() {
    const { mark } = this.visit;
    open.streams++;
    const stream = new Readable({ read: () => void pause().then(() => stream.push(mark)) });
    return stream.on('close', () => open.streams--);
  }

  @Post('/transaction')
  @Transactional()
  async transaction() {
    await this.transactions.db.query("SELECT set_config('soak.mark', $1, true)", [this.visit.mark]);
    const mark = await this.marks.later();
    const { rows } = await this.transactions.db.query("SELECT current_setting('soak.mark') AS mark");
    return [mark, rows[0].mark];
  }
}

@Module({
  controllers: [SoakController],
  providers: [Visit, Marks, { provide: TransactionFactory, useValue: pgTransactions(pool) }],
  interceptors: [
    async (ctx, next) => {
      ctx.response.header('x-mark', markOf(ctx));
      await next();
    },
  ],
})
class SoakModule {}

process.on('message', () => {
  gc!();
  gc!();
  const { heapUsed, external, rss } = process.memoryUsage();
  const handles = process.getActiveResourcesInfo().length;
  const descriptors = readdirSync('/proc/self/fd').length;
  process.send!({ heap: heapUsed + external, rss, handles, descriptors, ...open, connections: pool.totalCount });
});

void createApp(SoakModule, { logger: false }).then(async (app) => console.log(await app.listen({ port: 0, host })));
