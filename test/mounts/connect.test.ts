import type { ServerResponse } from 'node:http';
import { ConflictError, TransactionFactory, type Context, type InterceptorFunction } from 'holdfast';
import { fromConnect } from 'holdfast/web';
import { build, gate, start } from '../support/app';
import { until } from '../support/process';
import { Scripted } from '../transactions/support';

const [morgan, onHeaders, vary] = ['morgan', 'on-headers', 'vary'].map((name) => jest.requireActual<any>(name));
const route = (handler: (ctx: Context) => unknown) => [{ method: 'GET', path: '/', handler }];
const doing = (act: (response: ServerResponse) => unknown) =>
  fromConnect((_request, response, next) => (act(response), next()));
const conflict = () => Promise.reject(new ConflictError());

function logging() {
  const lines: string[] = [];
  const stream = { write: (line: string) => lines.push(line.trim()) };
  return { lines, logger: fromConnect(morgan(':status :res[content-length] :res[content-type]', { stream })) };
}

test.each<[string, number, Parameters<typeof build>[0]]>([
  ['a success', 200, { routes: route(() => ({ a: 1 })) }],
  ['a thrown error', 409, { routes: route(conflict) }],
  ['onError', 418, { routes: route(conflict), onError: (_error, ctx) => ((ctx.response.status = 418), 'tea') }],
  ['a timeout', 503, { routes: route(() => new Promise(() => undefined)), timeout: 5 }],
  ['no route', 404, {}],
  ['a body that cannot be encoded', 500, { routes: route(() => ({ toJSON: () => JSON.parse('{') })) }],
])('morgan logs what was sent after %s', async (_name, status, module) => {
  const { lines, logger } = logging();
  const { url } = await start({ ...module, interceptors: [logger] });
  const { headers } = await fetch(url);
  await until(() => lines.length > 0);
  expect(lines).toEqual([`${status} ${headers.get('content-length')} ${headers.get('content-type')}`]);
});

test('morgan logs a request whose client left, with no status', async () => {
  const { lines, logger } = logging();
  const { open, opened } = gate();
  const wait = (ctx: Context) => new Promise((resolve) => (ctx.signal.addEventListener('abort', resolve), open()));
  const { url } = await start({ routes: route(wait), interceptors: [logger] });
  const client = new AbortController();
  const sent = fetch(url, { signal: client.signal }).catch(() => undefined);
  await opened;
  client.abort();
  await sent;
  await until(() => lines.length > 0);
  expect(lines).toEqual(['- - -']);
});

test.each([
  [200, (ctx: Context) => (ctx.response.cookie('own', '1'), 'ok'), ['own', 'late']],
  [409, conflict, []],
])('a listener of the head sees a %i, and adds to its headers', async (status, handler, cookies) => {
  const late = doing((response) =>
    onHeaders(response, () => {
      response.setHeader('x-status', response.statusCode).setHeader('content-encoding', 'gzip');
      response.setHeader('set-cookie', [response.getHeader('set-cookie') ?? [], 'late=1'].flat() as string[]);
    }),
  );
  const response = await (await build({ routes: route(handler), interceptors: [late] })).app.inject('/');
  expect([response.headers['x-status'], response.headers['content-encoding']]).toEqual([String(status), undefined]);
  expect(response.cookies.map(({ name }) => name)).toEqual(cookies);
});

test('each middleware sees the headers of hooks, interceptors and the middleware before it', async () => {
  const first: InterceptorFunction = (ctx, next) => {
    ctx.response.header('link', 'own').header('x-own', '1').header('vary', 'Cookie').cookie('own', '1');
    return next();
  };
  const adding = (name: string) =>
    doing((response) => {
      response.setHeader('link', `${String(response.getHeader('link'))}, ${name}`);
      response.appendHeader('set-cookie', `${name}=1`).appendHeader('x-list', 'same');
      vary(response, ['Origin', name]);
    });
  const last = doing((response) => {
    for (const name of ['x-own', 'x-hook']) response.removeHeader(name);
    response.setHeader('set-cookie', 'blind=1');
  });
  const { app } = await build(
    { routes: route(() => 'ok'), interceptors: [first, adding('a'), adding('b'), last] },
    {
      configure: (fastify) =>
        fastify.addHook('onRequest', async (_request, reply) => {
          void reply.headers({ 'x-hook': '1', vary: 'Origin', 'set-cookie': 'hook=1' });
        }),
    },
  );
  const { headers, cookies } = await app.inject('/');
  expect(headers).toMatchObject({ link: 'own, a, b', vary: 'Origin, Cookie, a, b', 'x-list': ['same', 'same'] });
  expect([headers['x-own'], headers['x-hook']]).toEqual([undefined, undefined]);
  expect(cookies.map(({ name }) => name)).toEqual(['hook', 'own', 'a', 'b', 'blind']);
});

describe('a cookie that middleware sets at the last moment', () => {
  const late = doing((response) => onHeaders(response, () => response.setHeader('set-cookie', 'session=1')));
  const catching: InterceptorFunction = (ctx, next) => next().catch(() => void (ctx.response.status = 400));
  const failingCommit = new Scripted();
  failingCommit.on.commit = conflict;
  const providers = [{ provide: TransactionFactory, useValue: failingCommit }];

  test.each<[string, number, object]>([
    ['a throw', 409, { handler: conflict }],
    ['a throw that an interceptor catches', 400, { handler: conflict, interceptors: [late, catching] }],
    ['a later throw', 409, { interceptors: [(_ctx: Context, next: any) => next().then(conflict), late] }],
    ['a timeout', 503, { handler: () => new Promise(() => undefined), timeout: 5 }],
    ['a failed COMMIT', 409, { transaction: true }],
    ['a body that cannot be encoded', 500, { handler: () => ({ toJSON: () => JSON.parse('{') }) }],
  ])('does not leave after %s', async (_name, status, rest) => {
    const routes = [{ method: 'GET', path: '/', handler: () => 'ok', interceptors: [late], ...rest }];
    const response = await (await build({ routes, providers })).app.inject('/');
    expect([response.statusCode, response.cookies]).toEqual([status, []]);
  });
});

test.each(['end', 'write'] as const)('middleware that wraps res.%s gets one warning, and morgan none', async (name) => {
  const wrapping = doing((response) => (response[name] = (response[name] as any).bind(response)));
  const { app, logs } = await build({ routes: route(() => 'ok'), interceptors: [logging().logger, wrapping] });
  for (const url of ['/', '/']) expect((await app.inject(url)).body).toBe('ok');
  expect(logs.filter(({ level }) => level === 40).map(({ msg }) => msg)).toEqual([
    expect.stringMatching(/wraps res\.end.*sessions\(\).*compression\(\).*nodeHandler/),
  ]);
});

test("the log names the cause when middleware calls a method of Express's", async () => {
  const limiter = doing((response: any) => response.status(429));
  const { app, logs } = await build({ routes: route(() => 'ok'), interceptors: [limiter] });
  expect((await app.inject('/')).statusCode).toBe(500);
  expect(logs.find(({ err }) => err).err.message).toMatch(/method of Express.*nodeHandler/);
});
