import { setImmediate as tick } from 'node:timers/promises';
import { apiKeyAuth, BadRequestError, Controller, Get, Logger, type AppOptions } from 'holdfast';
import pino from 'pino';
import { build } from '../support/app';
import { get } from '../ops/support';

const throwing = (error: unknown) => () => Promise.reject(error);

describe('a request id', () => {
  const routes = [get('/', (ctx) => ctx.id)];
  const TRACE = '0123456789abcdef'.repeat(2);
  const traceparent = `00-${TRACE}-00000000000000a1-01`;
  const OWN = /^[\da-f]{16}-\d+$/;
  async function idFor(
    headers: Record<string, string>,
    requestId: AppOptions['requestId'] = true,
    name = 'x-request-id',
  ) {
    const response = await (await build({ routes }, { requestId })).app.inject({ url: '/', headers });
    expect(response.headers[name]).toBe(requestId ? response.body : undefined);
    return response.body;
  }

  test('differs between requests and between apps, whose counters start alike', async () => {
    const apps = [await build({ routes }), await build({ routes })];
    const responses = await Promise.all([...apps, ...apps].map(({ app }) => app.inject('/')));
    expect(new Set(responses.map(({ body }) => body)).size).toBe(4);
  });

  test('is neither taken nor echoed by default', async () => {
    expect(await idFor({ 'x-request-id': 'given', traceparent }, false)).toMatch(OWN);
  });

  test('comes from the header, else from traceparent, else from generate', async () => {
    const option = { header: 'X-Trace', generate: () => 'made' };
    expect(await idFor({ 'x-request-id': 'Root=1-ab', traceparent })).toBe('Root=1-ab');
    expect(await idFor({ 'x-trace': 'given', traceparent }, option, 'x-trace')).toBe('given');
    expect(await idFor({ 'x-trace': 'not valid', traceparent }, option, 'x-trace')).toBe(TRACE);
    expect(await idFor({ 'x-request-id': 'other' }, option, 'x-trace')).toBe('made');
    expect(await idFor({ traceparent: `01${traceparent.slice(2)}-more` })).toBe(TRACE);
  });

  test.each(['', 'a b', 'a, b', '"}', '<b>', 'é', 'x'.repeat(129)])('is not taken from %j', async (id) => {
    expect(await idFor({ 'x-request-id': id })).toMatch(OWN);
  });

  test.each([
    traceparent.toUpperCase(),
    traceparent.replace(TRACE, '0'.repeat(32)),
    traceparent.replace('a1', '00'),
    `ff${traceparent.slice(2)}`,
    `${traceparent}-more`,
    traceparent.slice(0, -1),
  ])('is not taken from the traceparent %s', async (value) => {
    expect(await idFor({ traceparent: value })).toMatch(OWN);
  });

  test.each([() => 'a\r\nb', () => JSON.parse('{')])('does not depend on a generate that fails', async (generate) => {
    expect(await idFor({}, { generate })).toMatch(OWN);
  });

  test('is on the lines of ctx.log, and of the injected Logger and its children, with requests interleaved', async () => {
    @Controller()
    class Talker {
      readonly #child: Logger;
      constructor(private readonly log: Logger) {
        this.#child = log.child({ part: 'child' });
        log.info('built');
      }
      @Get('/injected')
      async talk() {
        this.log.info('before');
        await tick();
        this.#child.info('after');
      }
    }
    const root = { controllers: [Talker], routes: [get('/context', (ctx) => ctx.log.info('context'))] };
    const { app, logs } = await build(root, { requestId: true, accessLog: false });
    const send = (url: string, id: string) => app.inject({ url, headers: { 'x-request-id': id } });
    await Promise.all([send('/injected', 'a'), send('/injected', 'b'), send('/context', 'c')]);
    expect(logs.map(({ requestId, msg, part }) => [requestId, msg, part].join(' ').trim()).sort()).toEqual([
      'a after child',
      'a before',
      'b after child',
      'b before',
      'built',
      'c context',
    ]);
  });
});

describe('the access line', () => {
  const routes = [get('/', () => 'ok'), get('/broken', throwing(new Error('broken')))];
  async function levels(options: AppOptions) {
    const { app, logs } = await build({ routes }, options);
    for (const url of ['/', '/nowhere', '/broken']) await app.inject(url);
    return logs.map(({ level }) => pino.levels.labels[level]);
  }
  async function errorLine(thrown: unknown) {
    const { app, logs } = await build({ routes: [get('/', throwing(thrown))] });
    await app.inject('/');
    expect(logs).toHaveLength(1);
    return logs[0].err;
  }

  test('has a level that follows the status, the time and the options', async () => {
    expect(await levels({})).toEqual(['debug', 'warn', 'error']);
    expect(await levels({ accessLog: { level: 'info' } })).toEqual(['info', 'warn', 'error']);
    expect(await levels({ accessLog: { slow: 0 } })).toEqual(['warn', 'warn', 'error']);
    expect(await levels({ accessLog: false })).toEqual(['error']);
  });

  test('does not call a stream slow', async () => {
    const stream = async function* () {
      yield 'part';
    };
    const { app, logs } = await build({ routes: [get('/', stream)] }, { accessLog: { slow: 0 } });
    await app.inject('/');
    expect(logs).toMatchObject([{ level: 20, status: 200 }]);
  });

  test('has the whole cause chain, with the members of an AggregateError', async () => {
    const refused = Object.assign(new TypeError('refused'), { code: 'ECONNREFUSED', cause: 'a string' });
    const err = await errorLine(new Error('loading', { cause: new AggregateError([refused], 'connecting') }));
    expect(err.cause).toMatchObject({
      message: 'loading',
      stack: expect.stringContaining('logs.test.ts'),
      cause: { message: 'connecting', errors: [{ type: 'TypeError', code: 'ECONNREFUSED', cause: 'a string' }] },
    });
  });

  test('is written for a chain that loops, a thrown string and an error that cannot be read', async () => {
    const loop = new Error('loop');
    loop.cause = loop;
    expect((await errorLine(loop)).cause).toMatchObject({ message: 'loop', cause: '[repeated]' });
    expect((await errorLine('text')).cause).toBe('text');
    const odd = Object.defineProperty({ message: 'odd' }, 'stack', { get: () => JSON.parse('{') });
    expect((await errorLine(odd)).cause).toBe('[unreadable]');
  });

  test('goes to a pino instance, with its level, bindings and redaction', async () => {
    const lines: any[] = [];
    const logger = pino(
      { base: { service: 'shop' }, redact: ['ip'] },
      { write: (line) => lines.push(JSON.parse(line)) },
    );
    const error = Object.assign(new Error('failed: /x?token=hunter2'), { config: { auth: 'hunter2' } });
    const { app } = await build({ routes: [...routes, get('/client', throwing(error))] }, { logger });
    for (const url of ['/', '/client']) await app.inject(url);
    expect(lines).toMatchObject([{ service: 'shop', ip: '[Redacted]', status: 500, requestId: expect.any(String) }]);
    expect(JSON.stringify(lines)).not.toContain('hunter2');
  });
});

describe('credentials', () => {
  const routes = [
    get('/', () => 'ok', { auth: 'optional', authenticator: apiKeyAuth({ query: 'k', verify: () => true }) }),
    get('/reset/:resetToken/form', () => 'ok'),
  ];

  test.each([
    ['/?access_token=S&page=2', '/?access_token=[redacted]&page=2'],
    ['/?k=S&%6B=S&API%5FKEY=S', '/?k=[redacted]&%6B=[redacted]&API%5FKEY=[redacted]'],
    ['/?user[password]=S&code=S&sig=S', '/?user[password]=[redacted]&code=[redacted]&sig=[redacted]'],
    ['/?next=%2Fcb%3Ftoken%3DS&a=1;token=S', '/?next=[redacted]&a=[redacted]'],
    ['/?db=postgres://app:S@db/app', '/?db=[redacted]'],
    ['/reset/S/form?a=1', '/reset/[redacted]/form?a=1'],
    ['/%zz?token=S', '/%zz?token=[redacted]'],
    ['/nowhere?token=S%', '/nowhere?token=[redacted]'],
    ['/?author=ann&keyword=key&design=1&flag', '/?author=ann&keyword=key&design=1&flag'],
  ])('in %s are left out', async (url, shown) => {
    const { app, logs } = await build({ routes });
    await app.inject(url);
    expect(logs.map((line) => line.url)).toEqual([shown]);
  });

  test("stay out of errors, messages, logged headers and Fastify's own warnings", async () => {
    const client = Object.assign(new Error('GET https://app:hunter2@api.example/v1?key=hunter2 with Bearer hunter2'), {
      config: { headers: { authorization: 'hunter2' } },
    });
    const talk = (ctx: any) => {
      ctx.log.error(client);
      ctx.log.info({ error: client, req: ctx.request, headers: ctx.headers }, 'at %s, Bearer token expected', ctx.url);
      throw new Error('wrapped', { cause: client });
    };
    const { app, logs } = await build(
      { routes: [get('/talk', talk), get('/quote', throwing(new BadRequestError('hunter2 is too short')))] },
      { configure: (fastify) => void fastify.get('/twice', (_request, reply) => void reply.send('a').send('b')) },
    );
    const secret = 'hunter2';
    const headers = {
      authorization: secret,
      cookie: secret,
      'x-api-key': secret,
      referer: `/?token=${secret}`,
      accept: 'a/b',
    };
    for (const path of ['/talk', '/quote', '/twice']) await app.inject({ url: `${path}?token=hunter2`, headers });
    expect(logs).toHaveLength(6);
    expect(logs[1]).toMatchObject({
      headers: { accept: 'a/b' },
      msg: expect.stringContaining('Bearer token expected'),
    });
    expect(JSON.stringify(logs)).not.toContain('hunter2');
  });
});
