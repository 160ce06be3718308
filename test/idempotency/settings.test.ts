import { All, Auth, Controller, Delete, Get, Idempotent, inspectModule, Patch, Post, Put } from 'holdfast';
import { Transactional, TransactionFactory, UseAuthenticator } from 'holdfast';
import { callbackTransactions } from 'holdfast/db';
import { openApiDocument } from 'holdfast/openapi';
import { recordingTransactions } from 'holdfast/testing';
import { cors } from 'holdfast/web';
import { validate } from '../openapi/support';
import { build, problemsOf, rootOf } from '../support/app';
import { authenticator, database, keyed, serve, serveModule } from './support';

@Controller()
@Auth()
@UseAuthenticator(authenticator)
@Idempotent()
class Orders {
  @Get('/') list() {}
  @Post('/') add() {}
  @Patch('/') change() {}
  @Put('/') replace() {}
  @Delete('/') @Idempotent({ required: true }) remove() {}
  @Post('/search') @Idempotent(false) search() {}
  @Post('/strict') @Transactional({ isolation: 'serializable', methods: ['PUT'] }) strict() {}
  @All('/any') any() {}
}

test('an inherited setting applies to POST and PATCH, and implies a transaction', async () => {
  const { routes } = inspectModule(rootOf({ controllers: [Orders], providers: (await database()).providers }));
  expect(routes.map(({ handler, idempotent, transaction }) => [handler, idempotent, transaction])).toEqual([
    ['Orders.list', false, false],
    ['Orders.add', {}, {}],
    ['Orders.change', {}, {}],
    ['Orders.replace', false, false],
    ['Orders.remove', { required: true }, {}],
    ['Orders.search', false, false],
    ['Orders.strict', {}, { isolation: 'serializable', methods: ['PUT', 'POST'] }],
    ['Orders.any', {}, { methods: ['POST', 'PATCH'] }],
  ]);
  expect(routes[1]!.chain.slice(-3)).toEqual(['auth', 'idempotent', 'transaction']);
});

test('a route for every method takes keys on those that the setting covers', async () => {
  const { send } = await serveModule({ controllers: [Orders] });
  const replays: Record<string, boolean> = {};
  for (const method of ['GET', 'POST', 'PUT', 'PATCH', 'DELETE']) {
    await send(method, { method, path: '/any' });
    replays[method] = (await send(method, { method, path: '/any' })).replayed;
  }
  expect(replays).toEqual({ GET: false, POST: true, PUT: false, PATCH: true, DELETE: false });
});

test("keys are kept in the database of the route's transaction", async () => {
  const [main, other] = [await database(), await database()];
  const routes = [{ method: 'POST', path: '/', handler: other.work, ...keyed, transaction: { factory: 'other' } }];
  const { send } = await serveModule({ routes, providers: [{ provide: 'other', useValue: other.factory }] }, {}, main);
  expect([(await send('a')).replayed, (await send('a')).replayed, await other.keys()]).toEqual([false, true, 1]);
  await expect(main.keys()).rejects.toThrow('no such table');
});

describe('start-up refuses', () => {
  const route = (more: object) => ({ method: 'POST', path: '/', handler: () => 1, ...more });

  test.each<[string, object, object, RegExp]>([
    ['a route with no user', {}, { idempotent: true }, /requires no user[^]*scope\(ctx\)/],
    ['an optional user', keyed, { auth: 'optional' }, /requires no user/],
    ['a GET route', {}, { ...keyed, method: 'GET' }, /a GET request does no work/],
    ['a transaction that is switched off', keyed, { transaction: false }, /switched off[^]*@Idempotent\(false\)/],
    ['the same in one place', {}, { ...keyed, transaction: false }, /switched off/],
    ['a read-only transaction', keyed, { transaction: { readOnly: true } }, /read-only/],
    ['a ttl of 0', keyed, { idempotent: { ttl: 0 } }, /`ttl` cannot be 0/],
    ['a ttl as text', keyed, { idempotent: { ttl: '24h' } }, /`ttl` cannot be '24h'/],
    ['a scope that is no function', keyed, { idempotent: { scope: 'user' } }, /`scope` cannot be 'user'/],
    [
      'an unknown option, even if no route inherits it',
      { idempotent: { requierd: true } },
      { method: 'GET' },
      /required/,
    ],
  ])('%s', async (_name, ofModule, ofRoute, message) => {
    const { providers } = await database();
    expect(await problemsOf({ providers, ...ofModule, routes: [route(ofRoute)] })).toEqual([
      { code: 'INVALID_SETTING', message: expect.stringMatching(message) },
    ]);
  });

  test('nothing when the transaction is switched off further out', async () => {
    const { providers } = await database();
    expect(await problemsOf({ providers, transaction: false, routes: [route(keyed)] })).toEqual([]);
  });

  test('an app with no factory, or with one that Holdfast cannot see into', async () => {
    expect(await problemsOf({ routes: [route(keyed)] })).toMatchObject([{ code: 'MISSING_TRANSACTION_FACTORY' }]);
    for (const useValue of [recordingTransactions(), callbackTransactions({}, (work: any) => work({}))]) {
      expect(
        await problemsOf({ providers: [{ provide: TransactionFactory, useValue }], routes: [route(keyed)] }),
      ).toEqual([
        {
          code: 'INVALID_SETTING',
          message: expect.stringContaining('transactionsOn, pgTransactions or kyselyTransactions'),
        },
      ]);
    }
  });

  test('a mount of an app, which commits by itself', async () => {
    const { app } = await build({ routes: [route({})] });
    const root = { providers: (await database()).providers, ...keyed, mounts: [{ path: '/inner', handler: app }] };
    expect(await problemsOf(root)).toMatchObject([{ message: expect.stringContaining('commit apart from the key') }]);
  });
});

test('OpenAPI shows the header and the errors, on the operations that take keys', async () => {
  const root = rootOf({ controllers: [Orders], providers: (await database()).providers, timeout: 100 });
  const document: any = openApiDocument(root, { title: 'Shop', version: '1' });
  expect(validate(document)).toEqual({ status: 0, stderr: '' });
  const taking = Object.entries<any>(document.paths).flatMap(([path, item]) =>
    Object.entries<any>(item).flatMap(([method, operation]) => (operation['x-idempotent'] ? `${method} ${path}` : [])),
  );
  expect(taking.sort()).toEqual(['delete /', 'patch /', 'patch /any', 'post /', 'post /any', 'post /strict']);
  const { post, delete: remove, put } = document.paths['/'];
  expect([post, remove].map(({ parameters }) => parameters)).toMatchObject(
    [false, true].map((required) => [{ name: 'Idempotency-Key', in: 'header', required }]),
  );
  expect(put.parameters).toBeUndefined();
  expect(post.responses).toMatchObject({
    201: { headers: { 'Idempotent-Replayed': {} } },
    400: { description: 'The Idempotency-Key is not valid.' },
    409: { headers: { 'Retry-After': {} } },
    422: { description: 'The Idempotency-Key was used for another request.' },
    503: { description: 'The request took longer than 100 ms. The Idempotency-Key could not be checked.' },
  });
});

test('cors() allows and exposes the headers, in an app that takes keys', async () => {
  const plugins = () => [
    cors({ origins: ['https://shop.example'], headers: ['content-type'], exposeHeaders: ['retry-after'] }),
  ];
  const headersOf = async (idempotent: boolean) => {
    const { send } = await serve(undefined, { idempotent }, { plugins: plugins() });
    const headers = { origin: 'https://shop.example', 'access-control-request-method': 'POST' };
    return [
      (await send(undefined, { method: 'OPTIONS', headers })).headers.get('access-control-allow-headers'),
      (await send('a', { headers })).headers.get('access-control-expose-headers'),
    ];
  };
  expect(await headersOf(true)).toEqual([
    'content-type, Idempotency-Key',
    'retry-after, Idempotent-Replayed, Idempotency-Status',
  ]);
  expect(await headersOf(false)).toEqual(['content-type', 'retry-after']);
});
