import { Readable } from 'node:stream';
import { cors, csrf, securityHeaders, type CorsOptions } from 'holdfast/web';
import { build, gate, problemsOf, rawRequest, start } from '../support/app';
import { until } from '../support/process';
import { route } from './support';

const APP = 'https://app.example.com';
const OTHER = 'https://other.example';
const ALLOW = 'access-control-allow-origin';
const routes = [
  route('GET', '/', () => 'ok'),
  route('POST', '/', async (ctx) => (await ctx.request.raw.toArray()).join('')),
  route('GET', '/fails', () => Promise.reject(new Error('no'))),
];
const accessHeaders = (headers: object) => Object.keys(headers).filter((name) => name.startsWith('access-control'));

describe('patterns', () => {
  test.each([
    [
      'https://pr-*.example.com',
      'https://pr-1.example.com https://pr-a-b.example.com',
      `https://pr-.example.com https://pr-1.a.example.com https://a.pr-1.example.com https://xpr-1.example.com
       http://pr-1.example.com https://pr-1.example.com:8443 https://pr-1.example.com.other.example
       https://pr-1.examplexcom https://pr-1/.example.com https://pr-a@b.example.com https://pr-*.example.com`,
    ],
    ['https://*-pr.example.com', 'https://a-pr.example.com', 'https://a.b-pr.example.com https://-pr.example.com'],
    ['https://api.*.example.com', 'https://api.eu.example.com', 'https://api.a.b.example.com https://api.example.com'],
    [
      'http://localhost:*',
      'http://localhost:5173 http://localhost',
      `https://localhost:5173 http://localhost.other.example http://localhost:1.other.example http://localhost:
       http://localhost:80@other.example http://a.localhost:80 http://localhost5173 http://localhost:*`,
    ],
    ['http://127.0.0.1:*', 'http://127.0.0.1:3000', 'http://127.0.0.10:3000 http://127a0.0.1:3000'],
    ['http://[::1]:*', 'http://[::1]:3000', 'http://1:3000 http://[::11]:3000'],
    ['https://*.example.com:*', 'https://a.b.example.com:8443 https://a.example.com', 'https://example.com:8443'],
    ['https://*.example.com:8443', 'https://a.b.example.com:8443', 'https://a.example.com https://a..example.com:8443'],
    ['http://pr-*.localhost:*', 'http://pr-1.localhost:3000', 'http://localhost:3000'],
    ['https://pr-*.example.co.uk', 'https://pr-1.example.co.uk', 'https://pr-1.co.uk'],
    ['https://*.co.uk', 'https://example.co.uk', 'https://co.uk'],
    ['web+app://*.example.com', 'web+app://a.example.com', 'webbapp://a.example.com'],
  ])('%s means the same to cors and csrf', async (pattern, allowed, refused) => {
    const { app } = await build(
      { routes },
      { plugins: [cors({ origins: pattern }), csrf({ trustedOrigins: [pattern] })] },
    );
    const post = async (origin: string) => {
      const { headers, statusCode } = await app.inject({ method: 'POST', url: '/', headers: { origin } });
      return [origin, headers[ALLOW], statusCode, headers.vary];
    };
    for (const origin of allowed.split(/\s+/)) expect(await post(origin)).toEqual([origin, origin, 201, 'Origin']);
    for (const origin of refused.split(/\s+/)) expect(await post(origin)).toEqual([origin, undefined, 403, 'Origin']);
  });

  test.each([
    ...`https://* https://*:* https://*.* https://*.com:* https://example.* https://example.co* https://*.example.*
      https://pr-*.com https://pr-*.com. https://pr-*..com https://example*.com https://app.*.com https://shop-*.co.uk
      https://*.co.uk:* http://localhost* http://*localhost:* chrome-extension://*`
      .split(/\s+/)
      .map((pattern) => [pattern, 'anyone can have a site']),
    ['https://*.', 'every site'],
    ['https://*-*.example.com', 'two wildcards'],
    ['https://**.example.com', 'two wildcards'],
    ['*://example.com', 'as browsers send it'],
    ['http://localhost:30*', 'as browsers send it'],
    ['http://localhost:3000:*', 'as browsers send it'],
    ['http://10.0.*.1', 'as browsers send it'],
    ['https://example.com/*', "Write 'https://example.com'"],
    ['https://PR-*.example.com/', "Write 'https://pr-*.example.com'"],
    ['http://LOCALHOST:*', "Write 'http://localhost:*'"],
    ['https://*.COM', 'Write one such as'],
  ])('%s is refused', async (pattern, text) => {
    for (const plugin of [cors({ origins: pattern! }), csrf({ trustedOrigins: [pattern!] })]) {
      const problems = await problemsOf({ routes }, { plugins: [plugin] });
      expect(problems).toEqual([{ code: 'INVALID_OPTION', message: expect.stringContaining(text!) }]);
    }
  });
});

describe.each<[string, CorsOptions['origins']]>([
  ['a function', (origin) => origin === APP],
  ['an async function', (origin) => new Promise((resolve) => setImmediate(resolve, origin === APP))],
])('%s', (_kind, origins) => {
  const plugins = () => [cors({ origins, credentials: true }), securityHeaders()];

  test.each([
    ['/', 200],
    ['/fails', 500],
    ['/nowhere', 404],
    ['/%zz', 400],
  ])('decides who may read %s', async (url, status) => {
    const { app } = await build({ routes }, { plugins: plugins() });
    const always = { vary: 'Origin', 'x-content-type-options': 'nosniff' };
    expect(await app.inject({ url, headers: { origin: APP } })).toMatchObject({
      statusCode: status,
      headers: { ...always, [ALLOW]: APP, 'access-control-allow-credentials': 'true' },
    });
    for (const sent of [{ origin: OTHER }, {}]) {
      const { statusCode, headers } = await app.inject({ url, headers: sent });
      expect([statusCode, headers, accessHeaders(headers)]).toMatchObject([status, always, []]);
    }
  });

  test('answers preflights', async () => {
    const { app } = await build({ routes }, { plugins: plugins() });
    const ask = (origin: string) =>
      app.inject({ method: 'OPTIONS', url: '/', headers: { origin, 'access-control-request-method': 'PUT' } });
    const [friend, stranger] = [await ask(APP), await ask(OTHER)];
    expect([friend.statusCode, friend.headers[ALLOW]]).toEqual([204, APP]);
    expect([stranger.statusCode, accessHeaders(stranger.headers)]).toEqual([204, []]);
  });

  test('is asked for each hit of a cached route', async () => {
    const handler = jest.fn(() => 'ok');
    const cached = [route('GET', '/', () => handler(), { cache: { ttl: 60_000 } })];
    const { app } = await build({ routes: cached }, { plugins: plugins() });
    const found: unknown[] = [];
    for (const origin of [APP, OTHER, APP])
      found.push((await app.inject({ url: '/', headers: { origin } })).headers[ALLOW]);
    expect([found, handler.mock.calls.length]).toEqual([[APP, undefined, APP], 1]);
  });

  test('loses nothing of a body, and lets the page read the 408 of a slow one', async () => {
    const fastify = { requestTimeout: 100, http: { connectionsCheckingInterval: 20 } };
    const { app, url } = await start({ routes }, { plugins: plugins(), fastify });
    const payload = Readable.from(['a', 'b']);
    expect((await app.inject({ method: 'POST', url: '/', headers: { origin: APP }, payload })).body).toBe('ab');
    const answer = await rawRequest(url, `POST / HTTP/1.1\r\nHost: a\r\nOrigin: ${APP}\r\nContent-Length: 9\r\n\r\na`);
    expect(answer).toMatch(new RegExp(`^HTTP/1.1 408[^]*${ALLOW}: ${APP}`));
  });
});

describe('a function', () => {
  const fail = () => {
    throw new Error('down');
  };

  test.each<[string, () => unknown]>([
    ['throws', fail],
    ['rejects', async () => fail()],
    ['gives text', () => APP],
    ['gives 1', async () => 1],
    ['gives nothing', () => undefined],
    ['gives promises in a list', () => [Promise.resolve(false)]],
  ])('that %s allows nothing, and is logged', async (_what, origins: any) => {
    const { app, logs, url } = await start({ routes }, { plugins: [cors({ origins })] });
    const { statusCode, headers } = await app.inject({ url: '/', headers: { origin: APP } });
    expect([statusCode, accessHeaders(headers)]).toEqual([200, []]);
    const refusal = await rawRequest(url, `GET / HTTP/1.0\r\nOrigin: ${APP}\r\n\r\n`);
    expect(refusal).not.toContain(ALLOW);
    expect(logs.filter(({ level }) => level >= 40)).toMatchObject([
      { msg: expect.stringContaining("'origins' function") },
    ]);
  });

  test('is asked only about what a browser sends for a site', async () => {
    const origins = jest.fn(() => true);
    const { app } = await build({ routes }, { plugins: [cors({ origins })] });
    for (const origin of ['null', '', '*', `${OTHER}/.example.com`, `${OTHER}, ${APP}`, 'https://*.example.com']) {
      expect(accessHeaders((await app.inject({ url: '/', headers: { origin } })).headers)).toEqual([]);
    }
    await app.inject({ url: '/', headers: { origin: APP } });
    expect(origins.mock.calls).toEqual([[APP]]);
  });

  test.each([
    [() => true, true],
    [async () => true, false],
    [async () => fail(), false],
  ])('a refusal by the server does not wait for %s', async (origins, allowed) => {
    const { url } = await start({ routes }, { plugins: [cors({ origins })] });
    const answer = await rawRequest(
      url,
      `GET / HTTP/1.1\r\nHost: a\r\nOrigin: ${APP}\r\nExpect: x\r\nConnection: close\r\n\r\n`,
    );
    expect([answer.slice(9, 12), answer.includes(ALLOW), answer.includes('vary: Origin')]).toEqual([
      '417',
      allowed,
      true,
    ]);
  });

  test('may answer after the client has left', async () => {
    const [asked, verdict, leave] = [gate(), gate<boolean>(), new AbortController()];
    const { url, logs } = await start(
      { routes },
      { plugins: [cors({ origins: () => (asked.open(), verdict.opened) })] },
    );
    const answer = fetch(url, { headers: { origin: APP }, signal: leave.signal }).catch(() => undefined);
    await asked.opened;
    leave.abort();
    await answer;
    await until(() => logs.some(({ status }) => status === 499));
    verdict.open(true);
    expect((await fetch(url)).status).toBe(200);
    expect(logs.filter(({ level }) => level >= 50)).toEqual([]);
  });

  test.each([
    [(_origin: string, callback: any) => callback(null, true), 'no callback'],
    [[APP, () => true], "'origins' cannot be"],
    [/example/, "'origins' cannot be"],
  ])('%s stops start-up', async (origins: any, text) => {
    const problems = await problemsOf({ routes }, { plugins: [cors({ origins })] });
    expect(problems).toEqual([{ code: 'INVALID_OPTION', message: expect.stringContaining(text) }]);
  });
});

test.each([',', ', ', ' '])('origins that are joined by %j get the advice to list them', async (separator) => {
  expect(await problemsOf({ routes }, { plugins: [cors({ origins: APP + separator + OTHER })] })).toEqual([
    { code: 'INVALID_OPTION', message: expect.stringContaining(`Give them as a list: ['${APP}', '${OTHER}'].`) },
  ]);
});

test('cors() in an app and in the app that it mounts names Origin once in Vary', async () => {
  const options = () => ({ plugins: [cors({ origins: APP })] });
  const varying = route('GET', '/', (ctx) => void ctx.response.header('vary', 'origin, Accept'));
  const inner = await build({ routes: [varying] }, options());
  const { app } = await build({ mounts: [{ path: '/in', handler: inner.app }] }, options());
  const { headers } = await app.inject({ url: '/in', headers: { origin: APP } });
  expect([headers.vary, headers[ALLOW]]).toEqual(['Origin, Accept', APP]);
});
