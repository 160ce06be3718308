import { inspectModule, token, TransactionFactory, type ModuleOptions, type Provider } from 'holdfast';
import { MetricsRegistry } from 'holdfast/ops';
import { recordingTransactions } from 'holdfast/testing';
import { build, problemsOf, rootOf } from '../support/app';
import { Unguarded } from './fixtures/unguarded';

const code = 'UNGUARDED_DATABASE';
const message =
  'TransactionFactory: callbackTransactions covers only the handle that it gives out: a TypeORM repository or client ' +
  'taken at start-up writes outside the transaction.\n  Use transactionsOn(...) from holdfast/db, which covers every handle.';

const REPORTS = token<TransactionFactory>('REPORTS');
const route = (path: string, factory?: typeof REPORTS) =>
  ({ method: 'POST', path, handler: () => 1, transaction: factory ? { factory } : {} }) as const;
const withMain = (how: object): ModuleOptions => ({
  providers: [{ provide: TransactionFactory, ...how } as Provider],
  routes: [route('/a'), route('/b')],
});
const placesIn = async (module: ModuleOptions, options = {}) =>
  (await build(module, options)).logs.map(({ msg }) => /^\[\w+\] (.+?):.* a (\w+) repository/.exec(msg)?.slice(1));

describe.each([
  ['useValue', { useValue: new Unguarded() }, [{ code, message }]],
  ['useFactory', { useFactory: () => new Unguarded() }, []],
  ['an async useFactory', { useFactory: async () => new Unguarded() }, []],
  ['useClass', { useClass: Unguarded, inject: [] }, []],
])('an unguarded factory from %s', (_name, how, inspected) => {
  test('is logged once, and the app works', async () => {
    const { app, logs } = await build(withMain(how));
    expect((await app.inject({ method: 'POST', url: '/a' })).statusCode).toBe(201);
    expect(logs.filter(({ level }) => level > 20)).toMatchObject([{ level: 40, code, msg: `[${code}] ${message}` }]);
  });

  test('stops a strict app', async () => {
    expect(await problemsOf(withMain(how), { strict: true })).toEqual([{ code, message }]);
  });

  test(`is ${inspected.length > 0 ? 'seen' : 'not seen'} by inspectModule`, () => {
    expect(inspectModule(rootOf(withMain(how))).warnings).toEqual(inspected);
  });
});

test('each factory is warned of under its token, whether or not a decorator names it', async () => {
  const perRequest: Provider = { provide: 'tenant', useFactory: () => 1, scope: 'request' };
  const hidden = rootOf({ providers: [perRequest, { provide: 'audit', useFactory: () => new Unguarded('Knex') }] });
  const places = await placesIn({
    imports: [hidden],
    providers: [
      { provide: TransactionFactory, useFactory: () => new Unguarded() },
      { provide: REPORTS, useFactory: () => new Unguarded() },
      { provide: 'archive', useValue: new Unguarded('Prisma') },
    ],
    routes: [route('/a', REPORTS), route('/b', REPORTS)],
  });
  expect(places.sort()).toEqual([
    ["'archive'", 'Prisma'],
    ["'audit'", 'Knex'],
    ['REPORTS', 'TypeORM'],
    ['TransactionFactory', 'TypeORM'],
  ]);
});

test("a plugin's factory is warned of", async () => {
  const plugins = [{ name: 'db', providers: [{ provide: REPORTS, useFactory: () => new Unguarded() }] }];
  expect(await placesIn({ routes: [route('/a', REPORTS)] }, { plugins })).toEqual([['REPORTS', 'TypeORM']]);
  expect(await placesIn({}, { plugins })).toEqual([['A TransactionFactory', 'TypeORM']]);
});

test.each([{ useValue: new Unguarded() }, { useFactory: () => new Unguarded() }])(
  'one factory under two tokens is warned of once',
  async (how) => {
    const providers = [
      { provide: TransactionFactory, ...how },
      { provide: REPORTS, useExisting: TransactionFactory },
    ];
    expect(await placesIn({ providers, routes: [route('/a', REPORTS)] })).toEqual([['TransactionFactory', 'TypeORM']]);
  },
);

test('other factories and values give no warning', async () => {
  const providers = [
    { provide: TransactionFactory, useValue: recordingTransactions() },
    { provide: 'settings', useValue: { unguarded: 'yes' } },
    { provide: 'nothing', useValue: null },
  ];
  expect(inspectModule(rootOf({ providers })).warnings).toEqual([]);
  expect((await build({ providers }, { strict: true })).logs).toEqual([]);
});

test('only a strict app lists a warning among its other problems', async () => {
  const module = { ...withMain({ useValue: new Unguarded() }), timeout: -1 };
  const codes = async (strict: boolean) => (await problemsOf(module, { strict })).map((found) => found.code);
  expect([await codes(false), await codes(true)]).toEqual([['INVALID_SETTING'], ['INVALID_SETTING', code]]);
});

test('a strict app that is stopped by a built provider disposes it', async () => {
  const dispose = jest.fn();
  await problemsOf(withMain({ useFactory: () => new Unguarded(), dispose }), { strict: true });
  expect(dispose).toHaveBeenCalledTimes(1);
});

test("inspectModule takes 'strict' as the app's options", () => {
  const strictly = (module: ModuleOptions) => () => inspectModule(rootOf(module), { strict: true });
  expect(strictly(withMain({ useValue: new Unguarded() }))).toThrow(`[${code}] ${message}`);
  const providers = [{ provide: 'meter', useFactory: (registry: unknown) => registry, inject: [MetricsRegistry] }];
  expect(strictly({ providers })).toThrow('[MISSING_PLUGIN]');
});

test("'strict' must be a boolean", async () => {
  expect(await problemsOf(withMain({ useValue: new Unguarded() }), { strict: 'false' as never })).toMatchObject([
    { code: 'INVALID_OPTION', message: expect.stringContaining("'strict'") },
  ]);
});
