import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import * as zlib from 'node:zlib';
import { bearerAuth, Controller, Sse, type Context, type Plugin } from 'holdfast';
import { compression, cors, csrf, securityHeaders, sessions, staticFiles } from 'holdfast/web';
import { build, gate, problemsOf, start } from '../support/app';
import { KEY, open, route, wire } from './support';

const APP = 'https://app.example.com';
const routes = [
  route('GET', '/items/:id', () => 'item'),
  route('POST', '/items', () => 'made'),
  route('PUT', '/private', () => 'secret', { auth: 'required', authenticator: bearerAuth({ verify: () => false }) }),
  route('OPTIONS', '/own', () => 'my own'),
  route('GET', '/fails', () => Promise.reject(new Error('no'))),
  route('GET', '/varies', (ctx) => void ctx.response.header('vary', 'Accept-Language')),
  route('GET', '/framed', (ctx) => void ctx.response.header('x-frame-options', 'DENY').removeHeader('referrer-policy')),
  route('POST', '/callback', () => 'taken', { meta: { csrf: false } }),
];

async function client(...plugins: Plugin[]) {
  const { app } = await build({ routes }, { plugins });
  return (method: any, url: string, headers: Record<string, string> = {}) => app.inject({ method, url, headers });
}

describe('cors', () => {
  const preflight = { origin: APP, 'access-control-request-method': 'PUT' };

  test('a preflight is answered before authentication, with no OPTIONS route', async () => {
    const send = await client(cors({ origins: [APP], credentials: true, maxAge: 600_000 }));
    const answer = await send('OPTIONS', '/private', { ...preflight, 'access-control-request-headers': 'x-a,x-b' });
    expect(answer.statusCode).toBe(204);
    expect(answer.headers).toMatchObject({
      'access-control-allow-origin': APP,
      'access-control-allow-credentials': 'true',
      'access-control-allow-methods': 'GET, HEAD, POST, PUT, PATCH, DELETE',
      'access-control-allow-headers': 'x-a,x-b',
      'access-control-max-age': '600',
      vary: 'Origin, Access-Control-Request-Headers',
    });
  });

  test('listed methods and headers are the only ones offered, and a stranger is offered nothing', async () => {
    const send = await client(cors({ origins: APP, methods: ['get', 'patch'], headers: ['x-a'] }));
    const { headers } = await send('OPTIONS', '/private', { ...preflight, 'access-control-request-headers': 'x-b' });
    expect(headers).toMatchObject({
      'access-control-allow-methods': 'GET, PATCH',
      'access-control-allow-headers': 'x-a',
    });
    const stranger = await send('OPTIONS', '/private', { ...preflight, origin: 'https://other.example' });
    expect(Object.keys(stranger.headers).filter((name) => name.startsWith('access-control'))).toEqual([]);
  });

  test.each([
    ['DELETE', '/items/1', 405, 'GET, HEAD, OPTIONS'],
    ['OPTIONS', '/items/1', 204, 'GET, HEAD, OPTIONS'],
    ['OPTIONS', '/own', 200, undefined],
    ['OPTIONS', '/nowhere', 404, undefined],
    ['GET', '/nowhere', 404, undefined],
    ['PUT', '/private', 401, undefined],
    ['GET', '/fails', 500, undefined],
  ])('%s %s stays a %i, which the page may read', async (method, url, status, allow) => {
    const send = await client(cors({ origins: [APP], exposeHeaders: ['etag', 'location'] }));
    const { statusCode, headers } = await send(method, url, { origin: APP });
    expect([statusCode, headers.allow]).toEqual([status, allow]);
    expect(headers).toMatchObject({
      'access-control-allow-origin': APP,
      'access-control-expose-headers': 'etag, location',
    });
  });

  test.each([
    ['https://a.example.com', true],
    ['https://a.b.example.com', true],
    ['capacitor://localhost', true],
    ['https://example.com', false],
    ['https://.example.com', false],
    ['https://notexample.com', false],
    ['http://a.example.com', false],
    ['https://a.example.com:8443', false],
    ['https://a.example.com.other.example', false],
    ['https://other.example/.example.com', false],
    ['https://*.example.com', false],
    ['null', false],
  ])('whether %s is allowed is %s', async (origin, allowed) => {
    const send = await client(cors({ origins: ['https://*.example.com', 'capacitor://localhost'] }));
    const { headers } = await send('GET', '/items/1', { origin });
    expect(headers['access-control-allow-origin']).toBe(allowed ? origin : undefined);
  });

  test("answers vary by origin even without one, unless the origins are '*'", async () => {
    expect((await (await client(cors({ origins: APP })))('GET', '/varies')).headers.vary).toBe(
      'Origin, Accept-Language',
    );
    const { headers } = await (await client(cors({ origins: '*' })))('GET', '/items/1');
    expect([headers['access-control-allow-origin'], headers.vary]).toEqual(['*', undefined]);
  });
});

describe('securityHeaders', () => {
  test.each(['/items/1', '/nowhere', '/fails'])('%s has them, in a form that works over plain HTTP', async (url) => {
    const { headers } = await (await client(securityHeaders()))('GET', url);
    expect(headers).toMatchObject({ 'x-content-type-options': 'nosniff', 'referrer-policy': 'same-origin' });
    expect(headers['strict-transport-security']).toContain('max-age=31536000');
    expect(headers['content-security-policy']).toContain("script-src 'self';");
    expect(headers['content-security-policy']).not.toContain('upgrade-insecure-requests');
  });

  test('options and routes can change or drop each', async () => {
    const directives = { imgSrc: [APP], upgradeInsecureRequests: [] };
    const send = await client(
      securityHeaders({ strictTransportSecurity: false, contentSecurityPolicy: { directives } }),
    );
    const { headers } = await send('GET', '/framed');
    expect(headers['content-security-policy']).toMatch(/img-src https:\/\/app.example.com;.*upgrade-insecure-requests/);
    expect(headers['x-frame-options']).toBe('DENY');
    expect([headers['strict-transport-security'], headers['referrer-policy']]).toEqual([undefined, undefined]);
  });
});

describe('csrf', () => {
  const foreign = { origin: 'https://other.example', 'sec-fetch-site': 'cross-site' };

  test.each([
    [{}, 201],
    [{ 'sec-fetch-site': 'same-origin', origin: 'null' }, 201],
    [{ 'sec-fetch-site': 'none' }, 201],
    [{ 'sec-fetch-site': 'cross-site', origin: APP }, 201],
    [{ origin: 'http://site.example:8080', host: 'site.example:8080' }, 201],
    [{ origin: 'https://site.example', host: 'Site.example:443' }, 201],
    [foreign, 403],
    [{ 'sec-fetch-site': 'cross-site' }, 403],
    [{ 'sec-fetch-site': 'same-site', origin: 'https://blog.site.example', host: 'site.example' }, 403],
    [{ origin: 'http://site.example:8081', host: 'site.example:8080' }, 403],
    [{ origin: 'null' }, 403],
  ])('a POST with %j gets %i', async (headers, status) => {
    const answer = await (await client(csrf({ trustedOrigins: [APP] })))('POST', '/items', headers);
    expect(answer.statusCode).toBe(status);
    if (status === 403) expect(answer.json().code).toBe('CROSS_SITE_REQUEST');
  });

  test('it comes before authentication, and leaves reads, errors, 404s and exempt routes alone', async () => {
    const send = await client(csrf());
    const asked = ['PUT /private', 'GET /items/1', 'GET /fails', 'POST /nowhere', 'POST /callback'];
    const answers = await Promise.all(asked.map((one) => send(...(one.split(' ') as [string, string]), foreign)));
    expect(answers.map(({ statusCode }) => statusCode)).toEqual([403, 200, 500, 404, 201]);
  });

  test('over HTTPS, the same host on plain HTTP is another origin', async () => {
    const { app } = await build({ routes }, { plugins: [csrf()], clientIp: { trustedProxies: ['127.0.0.1'] } });
    const headers = { host: 'site.example', origin: 'http://site.example', 'x-forwarded-proto': 'https' };
    expect((await app.inject({ method: 'POST', url: '/items', headers })).statusCode).toBe(403);
  });

  test("sessions bring it, unless told otherwise, and the app's own csrf() decides in their place", async () => {
    const status = async (...plugins: Plugin[]) =>
      (await (await client(...plugins))('POST', '/items', foreign)).statusCode;
    const trusting = { trustedOrigins: [foreign.origin] };
    expect(await status(sessions({ keys: [KEY] }))).toBe(403);
    expect(await status(sessions({ keys: [KEY] }), csrf())).toBe(403);
    expect(await status(sessions({ keys: [KEY] }), csrf(trusting))).toBe(201);
    expect(await status(sessions({ keys: [KEY], csrf: trusting }))).toBe(201);
    expect(await status(sessions({ keys: [KEY], csrf: false }))).toBe(201);
  });
});

describe('compression', () => {
  const TEXT = 'All work and no play. '.repeat(200);
  const GZIP = { 'accept-encoding': 'gzip' };
  const folder = mkdtempSync(join(tmpdir(), 'holdfast-compression-'));
  writeFileSync(join(folder, 'a.css'), TEXT);
  afterAll(() => rmSync(folder, { recursive: true }));

  const withHeader = (name: string, value: string) => (ctx: Context) => (ctx.response.header(name, value), TEXT);
  const serve = async (extra: any[] = [], options = {}, controllers: any[] = []) => {
    const all = [
      route('GET', '/text', () => TEXT),
      route('GET', '/small', () => 'small'),
      route('GET', '/png', withHeader('content-type', 'image/png')),
      route('GET', '/fixed', withHeader('cache-control', 'no-transform')),
      route('GET', '/cached', () => ({ TEXT }), { cache: { ttl: 60_000 } }),
      ...extra,
    ];
    const mounts = [{ path: '/files', handler: staticFiles({ root: folder }) }];
    const configure = (fastify: any) => {
      const broken = () =>
        new Readable({
          read: function () {
            this.destroy(new Error('no'));
          },
        });
      fastify.get('/plain', (_request: unknown, reply: any) => reply.type('text/plain').send(broken()));
    };
    return (await start({ routes: all, mounts, controllers }, { plugins: [compression(options)], configure })).url;
  };

  test.each([
    ['gzip, deflate, br', 'br', zlib.brotliDecompressSync],
    ['br;q=0.5, gzip', 'gzip', zlib.gunzipSync],
    ['deflate', 'deflate', zlib.inflateSync],
    ['*', 'br', zlib.brotliDecompressSync],
    ['gzip;q=0, zstd', undefined, (body: Buffer) => body],
    ['', undefined, (body: Buffer) => body],
  ])('Accept-Encoding: %s gives %s', async (accepted, encoding, decode) => {
    const { headers, body } = await wire(`${await serve()}/text`, { 'accept-encoding': accepted });
    expect([headers['content-encoding'], headers.vary]).toEqual([encoding, 'Accept-Encoding']);
    expect(Number(headers['content-length'])).toBe(body.length);
    expect(decode(body).toString()).toBe(TEXT);
  });

  test('small, packed and no-transform bodies are left alone, and the options count', async () => {
    const url = await serve([route('GET', '/packed', withHeader('content-encoding', 'own'))]);
    const encodingOf = async (at: string) =>
      (await wire(at, { 'accept-encoding': 'br, gzip' })).headers['content-encoding'];
    for (const path of ['/small', '/png', '/fixed']) expect(await encodingOf(url + path)).toBeUndefined();
    expect(await encodingOf(`${url}/packed`)).toBe('own');
    expect(await encodingOf(`${await serve([], { threshold: 0, encodings: ['gzip'] })}/small`)).toBe('gzip');
  });

  test.each(['/cached', '/files/a.css'])(
    'HEAD of %s describes what GET sends, and its ETag gives a 304',
    async (path) => {
      const url = (await serve()) + path;
      const got = await wire(url, GZIP);
      const { etag } = got.headers;
      expect(zlib.gunzipSync(got.body).toString()).toContain(TEXT);
      const head = await wire(url, GZIP, 'HEAD');
      expect(head.headers).toMatchObject({ etag, 'content-encoding': 'gzip', vary: 'Accept-Encoding' });
      expect([head.headers['content-length'], head.body.length]).toEqual([undefined, 0]);
      const again = await wire(url, { ...GZIP, 'if-none-match': etag });
      expect([again.status, again.headers.etag, again.headers['content-encoding']]).toEqual([304, etag, undefined]);
    },
  );

  test('each encoding has its own strong ETag, and a handler gets back the one it set', async () => {
    const url = await serve([
      route('GET', '/doc', withHeader('etag', '"v1"')),
      route('PUT', '/doc', (ctx) => ctx.headers['if-match']),
    ]);
    const { etag } = (await wire(`${url}/doc`, GZIP)).headers;
    expect([etag, (await wire(`${url}/doc`)).headers.etag]).toEqual(['"v1~gzip"', '"v1"']);
    expect((await wire(`${url}/doc`, { 'if-match': etag }, 'PUT')).body.toString()).toBe('"v1"');
  });

  test('a range is of the plain bytes, and a compressed file offers none', async () => {
    const url = `${await serve()}/files/a.css`;
    const part = await wire(url, { ...GZIP, range: 'bytes=4-2999' });
    expect([part.status, part.body.toString()]).toEqual([206, TEXT.slice(4, 3000)]);
    expect((await wire(url, GZIP)).headers['accept-ranges']).toBeUndefined();
  });

  test.each([
    ['gzip', zlib.createGunzip],
    ['br', zlib.createBrotliDecompress],
  ])('a flushed piece arrives in %s before the handler goes on', async (encoding, decoder) => {
    const seen = gate();
    const pieces = async ({ response }: Context) => {
      response.write('first');
      await response.flush();
      await seen.opened;
      response.write('second');
    };
    const response = await open(`${await serve([route('GET', '/pieces', pieces)])}/pieces`, {
      'accept-encoding': encoding,
    });
    const received: string[] = [];
    for await (const chunk of response.pipe(decoder())) seen.open(void received.push(String(chunk)));
    expect(received).toEqual(['first', 'second']);
  });

  test('server-sent events arrive one by one, uncompressed', async () => {
    const seen = gate();
    @Controller()
    class Events {
      @Sse('/events') async *events() {
        yield { data: 'first' };
        await seen.opened;
      }
    }
    const response = await open(`${await serve([], {}, [Events])}/events`, GZIP);
    expect(response.headers['content-encoding']).toBeUndefined();
    for await (const chunk of response) if (String(chunk).includes('first')) seen.open();
    expect(response.complete).toBe(true);
  });

  test('a stream that fails is cut, and its gzip has no end', async () => {
    const seen = gate();
    const failing = async function* () {
      yield TEXT;
      await seen.opened;
      throw new Error('no');
    };
    const url = await serve([
      route('GET', '/cut', (ctx) => (ctx.response.header('content-type', 'text/csv'), failing())),
    ]);
    const response = await open(`${url}/cut`, GZIP);
    const chunks: Buffer[] = [];
    await expect(response.forEach((chunk) => seen.open(void chunks.push(chunk)))).rejects.toThrow('aborted');
    expect(() => zlib.gunzipSync(Buffer.concat(chunks))).toThrow('unexpected end');
  });

  test('a client that leaves ends the stream behind the compressor', async () => {
    const ended = gate<string>();
    const endless = async function* () {
      try {
        for (;;) yield TEXT;
      } finally {
        ended.open('ended');
      }
    };
    const url = await serve([
      route('GET', '/on', (ctx) => (ctx.response.header('content-type', 'text/csv'), endless())),
    ]);
    (await open(`${url}/on`, GZIP)).destroy();
    expect(await ended.opened).toBe('ended');
  });

  test('a body that is being compressed when shutdown starts arrives whole', async () => {
    const large = TEXT.repeat(1000);
    const closing = route('GET', '/', () => (setImmediate(() => void app.close()), large));
    const { app, url } = await start({ routes: [closing] }, { plugins: [compression()] });
    expect(zlib.gunzipSync((await wire(url, GZIP)).body).length).toBe(large.length);
  });

  test("a plain Fastify route's stream that fails at once gives a readable error", async () => {
    const { status, headers, body } = await wire(`${await serve()}/plain`, GZIP);
    expect([status, headers['content-encoding'], JSON.parse(body.toString()).status]).toEqual([500, undefined, 500]);
  });
});

test.each<[Plugin, string]>([
  [cors(undefined as any), 'not an object'],
  [cors({ origin: '*' } as any), "'origins'"],
  [cors({ origins: '*', credentials: true }), 'together with credentials'],
  [cors({ origins: ['https://App.example.com:443/'] }), `Write '${APP}'`],
  [cors({ origins: ['localhost:3000'] }), 'not an origin'],
  [cors({ origins: ['https://*example.com'] }), 'not an origin'],
  [cors({ origins: ['null'] }), 'any site'],
  [cors({ origins: '*', maxAge: 600 }), '1000 ms'],
  [cors({ origins: '*', methods: ['GET, PUT'] }), "'methods'"],
  [csrf({ trustedOrigins: ['*'] }), 'not an origin'],
  [csrf({ trustedOrigins: APP as any }), 'a list of origins'],
  [compression({ encodings: ['zip' as any] }), "'encodings'"],
  [compression({ treshold: 1 } as any), "'threshold'"],
  [securityHeaders({ contentSecurityPolcy: false } as any), "'contentSecurityPolicy'"],
  [securityHeaders({ contentSecurityPolicy: { imgSrc: [] } as any }), "go in 'directives'"],
  [securityHeaders({ contentSecurityPolicy: { directives: { imgSrc: ['self'] } } }), 'should be quoted'],
  [securityHeaders({ contentSecurityPolicy: { directives: { imgSrc: [() => 'a'] } } }), 'holds a function'],
  [sessions({ keys: [KEY], store: 'redis' as any }), "'cookie' or 'server'"],
  [sessions({ keys: [KEY], cookie: { maxage: 1 } as any }), "'maxAge'"],
  [sessions({ keys: [KEY], cookie: { domain: APP } }), 'a host name'],
  [sessions({ keys: [KEY], cookie: { sameSite: 'none', secure: false } }), 'unless it is secure'],
  [sessions({ keys: [KEY], cookie: { name: '__Host-id', path: '/app' } }), '__Secure-'],
  [sessions({ keys: [KEY], csrf: { trustedOrigins: [`${APP}/`] } }), `Write '${APP}'`],
])('bad options stop start-up (%#)', async (plugin, text) => {
  const problems = await problemsOf({}, { plugins: [plugin] });
  expect(problems).toContainEqual({ code: 'INVALID_OPTION', message: expect.stringContaining(text) });
});

test.each([
  ['https://*.com', ['INVALID_OPTION']],
  ['https://*.dev:8443', ['INVALID_OPTION']],
  ['https://*.com.', ['INVALID_OPTION']],
  ['https://*.example.com', []],
  ['http://*.localhost:5173', []],
  ['https://*.internal', []],
])('a wildcard may not span a public top-level domain: %s', (origin, codes) => {
  for (const plugin of [cors({ origins: origin }), csrf({ trustedOrigins: [origin] })]) {
    expect(plugin.check?.([])).toMatchObject(codes.map((code) => ({ code })));
  }
});

test('a second cors() is refused, as it would lend its credentials to the origins of the first', async () => {
  const plugins = [cors({ origins: 'https://a.test' }), cors({ origins: 'https://b.test', credentials: true })];
  await expect(build({}, { plugins })).rejects.toMatchObject({
    problems: [{ code: 'INVALID_OPTION', message: expect.stringContaining('listed twice') }],
  });
});
