import { Context, Controller, ForbiddenError, Get, Inject, Injectable, Optional, token } from 'holdfast';
import { gate } from '../support/app';
import { start } from './support';

@Injectable({ scope: 'request' })
class Tenant {
  readonly name: unknown;
  constructor(ctx: Context) {
    this.name = ctx.headers['x-tenant'];
  }
}

const as = (tenant: string) => ({ url: '/', headers: { 'x-tenant': tenant } });

test('a controller that injects request scope is built per request, with one instance for all who ask', async () => {
  class Shared {}
  const shared = new Set<Shared>();
  @Controller()
  class Home {
    constructor(
      readonly tenant: Tenant,
      singleton: Shared,
    ) {
      shared.add(singleton);
    }
    @Get() get(@Inject(Tenant) again: Tenant, @Inject('alias') alias: Tenant, @Optional() @Inject('no') no?: string) {
      return { name: this.tenant.name, same: again === this.tenant && alias === again, no };
    }
  }
  const providers = [Tenant, Shared, { provide: 'alias', useExisting: Tenant }];
  const app = await start({ controllers: [Home], providers });
  expect((await app.inject(as('a'))).json()).toEqual({ name: 'a', same: true });
  expect((await app.inject(as('b'))).json()).toEqual({ name: 'b', same: true });
  expect([...shared]).toEqual([app.get(Shared)]);
  expect(() => app.get(Tenant)).toThrow("Tenant has the scope 'request'");
});

test("a handler's parameter leaves its controller a singleton, and a transient one is new each time", async () => {
  let made = 0;
  @Controller()
  class Home {
    calls = 0;
    @Get() get(@Inject(Tenant) tenant: Tenant, @Inject('n') n: number) {
      return [tenant.name, ++this.calls, n];
    }
  }
  const app = await start({
    controllers: [Home],
    providers: [Tenant, { provide: 'n', useFactory: () => ++made, scope: 'transient' }],
  });
  await app.inject(as('a'));
  expect((await app.inject(as('b'))).json()).toEqual(['b', 2, 2]);
  expect(app.get(Home).calls).toBe(2);
});

test('overlapping requests each get their own async value, made once, and an HttpError is the answer', async () => {
  const ACCOUNT = token<string>('ACCOUNT');
  const second = gate();
  const useFactory = jest.fn(async ({ name }: Tenant) => {
    if (name === 'a') await second.opened;
    else second.open();
    if (name === 'banned') throw new ForbiddenError();
    return `account ${name}`;
  });
  @Controller()
  class Home {
    constructor(@Inject(ACCOUNT) readonly account: string) {}
    @Get() get(@Inject(ACCOUNT) account: string) {
      return `${this.account}, ${account}`;
    }
  }
  const providers = [Tenant, { provide: ACCOUNT, useFactory, inject: [Tenant], scope: 'request' as const }];
  const app = await start({ controllers: [Home], providers });
  const responses = await Promise.all([app.inject(as('a')), app.inject(as('b'))]);
  expect(responses.map(({ body }) => body)).toEqual(['account a, account a', 'account b, account b']);
  expect(useFactory).toHaveBeenCalledTimes(2);
  expect((await app.inject(as('banned'))).statusCode).toBe(403);
});

test.each([200, 500])('instances are disposed in reverse order after a %i, and singletons are not', async (status) => {
  const events: string[] = [];
  const done = gate();
  class Pool {
    onDispose() {
      events.push('dispose pool');
    }
  }
  @Injectable({ scope: 'request' })
  class Work {
    constructor(
      @Inject('lease') readonly lease: string,
      @Inject('chosen') readonly pool: Pool,
    ) {}
    async onInit() {
      await new Promise(setImmediate);
      events.push('init work');
    }
    async onDispose() {
      await new Promise(setImmediate);
      events.push('dispose work');
      throw new Error('must not stop the rest');
    }
  }
  @Controller()
  class Home {
    @Get() get(@Inject(Work) _work: Work) {
      events.push('handler');
      if (status === 500) throw new Error('failed');
      return 'ok';
    }
  }
  const release = (lease: unknown) => {
    events.push(`dispose ${lease}`);
    done.open();
  };
  const app = await start({
    controllers: [Home],
    providers: [
      Work,
      Pool,
      { provide: 'lease', useFactory: () => 'lease', scope: 'request', dispose: release },
      { provide: 'chosen', useFactory: (pool: Pool) => pool, inject: [Pool], scope: 'request' },
    ],
  });
  expect((await app.inject('/')).statusCode).toBe(status);
  await done.opened;
  expect(events).toEqual(['init work', 'handler', 'dispose work', 'dispose lease']);
});

test('a value that arrives after its request timed out is still disposed', async () => {
  const answered = gate();
  const disposed = gate();
  const dispose = jest.fn((_value: unknown) => disposed.open());
  @Controller()
  class Home {
    @Get() get(@Inject('slow') _slow: string) {}
  }
  const app = await start({
    timeout: 5,
    controllers: [Home],
    providers: [{ provide: 'slow', useFactory: () => answered.opened.then(() => 'late'), scope: 'request', dispose }],
  });
  expect((await app.inject('/')).statusCode).toBeGreaterThan(500);
  answered.open();
  await disposed.opened;
  expect(dispose.mock.calls).toEqual([['late']]);
});

test('a controller gets its hooks, and a route called dispose is not one of them', async () => {
  const events: string[] = [];
  @Controller()
  class Bins {
    onInit() {
      events.push('init');
    }
    @Get() dispose() {
      events.push('route');
    }
  }
  await (await start({ controllers: [Bins] })).close();
  expect(events).toEqual(['init']);
});

test('an interceptor class that injects request scope shares the instance with the handler', async () => {
  const seen: Tenant[] = [];
  @Injectable()
  class Audit {
    constructor(readonly tenant: Tenant) {}
    intercept(_ctx: Context, next: () => Promise<void>) {
      seen.push(this.tenant);
      return next();
    }
  }
  @Controller()
  class Home {
    @Get() get(@Inject(Tenant) tenant: Tenant) {
      return tenant === seen.at(-1);
    }
  }
  const app = await start({ controllers: [Home], providers: [Tenant], interceptors: [Audit] });
  for (const name of ['a', 'b']) expect((await app.inject(as(name))).json()).toBe(true);
  expect(seen.map(({ name }) => name)).toEqual(['a', 'b']);
});
