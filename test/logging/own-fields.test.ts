import { once } from 'node:events';
import { apiKeyAuth, type AppOptions, type Context } from 'holdfast';
import { build, gate, problemsOf, rawRequest, start } from '../support/app';
import { until } from '../support/process';

type Fields = NonNullable<Exclude<AppOptions['accessLog'], false | undefined>['fields']>;

const get = (path: string, handler: (ctx: Context) => unknown, more = {}) => ({
  method: 'GET',
  path,
  handler,
  ...more,
});
const routes = [get('/', () => 'ok'), get('/fails', () => Promise.reject(new Error('no')))];
const agent: Fields = (request) => ({ userAgent: request.headers['user-agent'] });
const headers = { 'user-agent': 'probe' };
const lines = (logs: any[]) => logs.filter(({ msg }) => msg === 'request');
const warnings = (logs: any[]) => logs.filter(({ msg }) => msg.startsWith('accessLog.fields'));

test.each([
  ['/', 200],
  ['/fails', 500],
  ['/nowhere', 404],
  ['/%zz', 400],
  ['/plain', 200],
])('the line of %s has the fields', async (url, status) => {
  const configure: AppOptions['configure'] = (fastify) => void fastify.get('/plain', () => 'plain');
  const { app, logs } = await build({ routes }, { accessLog: { fields: agent }, configure });
  await app.inject({ url, headers });
  expect(lines(logs)).toMatchObject([{ url, status, userAgent: 'probe' }]);
});

test('so has that of a client that left', async () => {
  const [entered, leave] = [gate(), new AbortController()];
  const slow = get('/', (ctx) => (entered.open(), once(ctx.signal, 'abort')));
  const fields: Fields = (request) => ({ ...agent(request), client: request.ip });
  const { url, logs } = await start({ routes: [slow] }, { accessLog: { fields } });
  void fetch(url, { headers, signal: leave.signal }).catch(() => undefined);
  await entered.opened;
  leave.abort();
  expect(await until(() => lines(logs)[0])).toMatchObject({ status: 499, userAgent: 'probe', client: '127.0.0.1' });
});

test.each([
  ['GET /?token=hunter2 HTTP/1.1\r\nExpect: x', { status: 417, userAgent: 'probe', path: '/?token=[redacted]' }],
  ['CONNECT tunnel.test:443 HTTP/1.1', { status: 405, userAgent: 'probe' }],
  ['not HTTP', { status: 400 }],
])('the refusal of %j has what can be known', async (head, line) => {
  const fields: Fields = (request) => ({ ...agent(request), path: request.url });
  const { url, logs } = await start({ routes }, { accessLog: { fields } });
  await rawRequest(url, `${head}\r\nHost: a\r\nUser-Agent: probe\r\nConnection: close\r\n\r\n`);
  expect([lines(logs), warnings(logs)]).toMatchObject([[line], []]);
});

test('the function sees what the route left, and is not called for a line that is not written', async () => {
  const fields = jest.fn((request: any) => ({ tenant: request.tenant }));
  const written: any[] = [];
  const logger = { level: 'warn', stream: { write: (line: string) => void written.push(JSON.parse(line)) } };
  const marking = get(
    '/mark',
    (ctx) => void (Object.assign(ctx.request, { tenant: 'a' }), (ctx.response.status = 400)),
  );
  const { app } = await build({ routes: [...routes, marking] }, { logger, accessLog: { fields } });
  await app.inject('/');
  await app.inject('/mark');
  expect([written, fields.mock.calls.length]).toMatchObject([[{ tenant: 'a' }], 1]);
});

test('built-in fields stay, also those that the line does not have', async () => {
  const names = 'requestId method url route status duration aborted ip code err level time msg pid hostname name text';
  const forged = [...names.split(' '), 'constructor', '__proto__', 'socket'].map((name) => [name, 'forged']);
  const fields = () => ({ ...Object.fromEntries(forged), headers: { a: 'b' } });
  const written: string[] = [];
  const logger = {
    level: 'debug',
    name: 'shop',
    messageKey: 'text',
    stream: { write: (line: string) => void written.push(line) },
  };
  const { app } = await build({ routes }, { logger, accessLog: { fields } });
  await app.inject('/');
  expect(written.join('')).not.toContain('forged');
  expect(written.map((line) => JSON.parse(line))).toMatchObject([
    { level: 40, err: { message: "Rename the field 'requestId'." } },
    { text: 'request', name: 'shop', url: '/', status: 200, headers: { a: 'b' } },
  ]);
});

const fail = () => {
  throw new Error('no');
};

test.each<[string, any]>([
  ['throws', fail],
  ['gives a promise that rejects', () => Promise.reject(new Error('no'))],
  ['gives text', () => 'probe'],
  ['gives a list', () => ['probe']],
  ['gives a getter that throws', () => ({ a: Object.defineProperty({}, 'b', { get: fail, enumerable: true }) })],
  ['gives a toJSON that throws', () => ({ a: { toJSON: fail } })],
])('a function that %s costs only its fields, and one warning', async (_what, fields) => {
  const { app, logs } = await build({ routes }, { accessLog: { fields } });
  expect([(await app.inject('/')).body, (await app.inject('/')).body]).toEqual(['ok', 'ok']);
  expect([lines(logs), warnings(logs).length]).toMatchObject([[{ status: 200 }, { status: 200 }], 1]);
});

test('it may give nothing, or values that JSON cannot hold', async () => {
  const loop: any = { big: 1n, at: new Date(0), signedIn: true, bytes: Buffer.from('a') };
  loop.loop = loop;
  const fields: Fields = ({ url }) => (url === '/' ? undefined : { loop });
  const { app, logs } = await build({ routes }, { accessLog: { fields } });
  await app.inject('/');
  await app.inject('/?a');
  const shown = { big: 1, at: '1970-01-01T00:00:00.000Z', signedIn: true, bytes: '[omitted]', loop: '[omitted]' };
  expect([lines(logs).map((line) => line.loop), warnings(logs)]).toEqual([[undefined, shown], []]);
});

test('credentials stay out of the fields', async () => {
  const fields: Fields = (request) => ({
    path: request.url,
    halves: request.url.split('?'),
    referer: request.headers.referer,
    link: new URL(String(request.headers.referer)),
    cookie: request.headers.cookie,
    caller: request.headers.authorization,
    headers: request.headers,
    sent: { all: [request.headers], query: request.query, params: request.params },
    whole: request,
    raw: [request.raw, request.raw.rawHeaders],
    failure: Object.assign(new Error('at /reset/hunter2'), { config: 'hunter2' }),
  });
  const authenticator = apiKeyAuth({ query: 'k', verify: () => ({ id: 1 }) });
  const reset = get('/reset/:token', () => 'ok', { auth: 'required', authenticator });
  const { url, logs } = await start({ routes: [reset] }, { accessLog: { fields } });
  const secrets = { cookie: 'a=hunter2', authorization: 'Bearer hunter2', 'x-api-key': 'hunter2' };
  const referer = 'https://a.test/reset/hunter2?token=hunter2&page=2';
  await (
    await fetch(`${url}/reset/hunter2?k=hunter2&code=hunter2&page=1`, { headers: { ...secrets, referer } })
  ).text();
  expect(await until(() => lines(logs)[0])).toMatchObject({
    path: '/reset/[redacted]?k=[redacted]&code=[redacted]&page=1',
    referer: 'https://a.test/reset/[redacted]?token=[redacted]&page=2',
    cookie: '[redacted]',
    caller: 'Bearer [redacted]',
    sent: { query: { k: '[redacted]', page: '1' }, params: { token: '[redacted]' } },
  });
  expect(JSON.stringify(logs)).not.toContain('hunter2');
});

test('so does the value of a secret wildcard', async () => {
  const module = { routes: [get('/files/*token', () => 'ok')] };
  const { app, logs } = await build(module, { accessLog: { fields: ({ params }) => ({ params }) } });
  await app.inject('/files/hunter2');
  expect([lines(logs)[0].params, JSON.stringify(logs).includes('hunter2')]).toEqual([expect.any(Object), false]);
});

test.each([[{ userAgent: 'user-agent' }], [async () => ({})]])('%p stops start-up', async (fields: any) => {
  expect(await problemsOf({ routes }, { accessLog: { fields } })).toEqual([
    { code: 'INVALID_OPTION', message: expect.stringContaining('Give a function that is not async.') },
  ]);
});

test.each<[unknown, string]>([
  [['probe'], 'names each field, and not a list.'],
  ['probe', 'names each field, and not a string.'],
  [Promise.resolve({}), 'and not a promise.'],
])('the warning about %p says what was returned', async (given: any, message) => {
  const { app, logs } = await build({ routes }, { accessLog: { fields: () => given } });
  await app.inject('/');
  expect(warnings(logs)[0].err.message).toContain(message);
});

test('collections are written with their entries, and redacted', async () => {
  const fields: Fields = () => ({
    map: new Map<unknown, unknown>().set(1, new Set(['a', 'Bearer hunter2'])).set('token', 'hunter2'),
    sent: new Headers({ accept: 'text/html', cookie: 'a=hunter2' }),
    query: new URLSearchParams('a=1&a=2&b=3&code=hunter2'),
  });
  const { app, logs } = await build({ routes }, { accessLog: { fields } });
  await app.inject('/');
  const [{ map, sent, query }] = lines(logs);
  expect([map, sent, query]).toEqual([
    { 1: ['a', 'Bearer [redacted]'], token: '[redacted]' },
    { accept: 'text/html', cookie: '[redacted]' },
    { a: ['1', '2'], b: '3', code: '[redacted]' },
  ]);
});

test.each(['req', 'res'])('a field named %s, which a serializer would cut down, is left out', async (name) => {
  const { app, logs } = await build({ routes }, { accessLog: { fields: () => ({ [name]: { url: '/', size: 2 } }) } });
  await app.inject('/');
  expect([lines(logs)[0][name], warnings(logs)[0].err.message]).toEqual([undefined, `Rename the field '${name}'.`]);
});
