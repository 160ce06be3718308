import { AsyncLocalStorage } from 'node:async_hooks';
import { connect } from 'node:http2';
import { apiKeyAuth, Cache, Controller, Get, Headers, Param, Query, type App, type Context } from 'holdfast';
import { fetchHandler, fromConnect, nodeHandler, staticFiles } from 'holdfast/web';
import { build, start } from '../support/app';

const cache = { ttl: 3_600_000 };
const route = (handler: (ctx: any) => unknown) => ({ routes: [{ method: 'GET', path: '/a', handler, cache }] });

/** Each answer's body, marked if it was a hit. */
async function ask(app: App, header: string, values: string[], url = '/a'): Promise<string[]> {
  const all: string[] = [];
  for (const value of values) {
    const { body, headers } = await app.inject({ url, headers: { [header]: value } });
    all.push(headers.age === undefined ? body : `${body} (hit)`);
  }
  return all;
}
const visit = (app: App) => ask(app, 'who', ['ann', 'bob', 'ann']);
const KEYED = ['ann', 'bob', 'ann (hit)'];
const UNKEPT = ['ann', 'bob', 'ann'];

describe('a mount under a cache with no key', () => {
  const mounting = async (handler: any) => (await build({ cache, mounts: [{ path: '/', handler }] })).app;

  it("does not give a stranger the answer to an app's user", async () => {
    const authenticator = apiKeyAuth({ header: 'who', verify: (key) => key });
    const app = await mounting(
      (
        await build({
          auth: 'required',
          authenticator,
          routes: [{ method: 'GET', path: '/a', handler: (ctx: Context) => ctx.user }],
        })
      ).app,
    );
    expect([await visit(app), (await app.inject('/a')).statusCode]).toEqual([KEYED, 401]);
  });

  const listener = nodeHandler(({ headers }, response) => response.end(headers.who));
  it.each([
    ['a listener', listener, KEYED],
    ['a fetch function', fetchHandler(({ headers }) => new Response(headers.get('who'))), KEYED],
    ['a function', (ctx: Context) => ctx.headers.who, KEYED],
    ['a listener inside a function', (ctx: Context) => listener(ctx), UNKEPT],
  ])('keeps the answers of %s apart by any header', async (_, handler, expected) => {
    expect(await visit(await mounting(handler))).toEqual(expected);
  });

  it('keeps addresses apart', async () => {
    const app = await mounting(nodeHandler(({ socket }, response) => response.end(socket.remoteAddress)));
    for (const remoteAddress of ['203.0.113.1', '203.0.113.2']) {
      expect((await app.inject({ url: '/a', remoteAddress })).body).toBe(remoteAddress);
    }
  });

  it('keeps client certificates apart', async () => {
    const handler = nodeHandler(({ socket }: any, response) =>
      response.end(socket.getPeerX509Certificate().fingerprint256),
    );
    const configure = (fastify: any) =>
      void fastify.addHook('onRequest', async ({ raw, headers }: any) => {
        raw.socket.getPeerX509Certificate = () => ({ fingerprint256: headers['x-request-id'] });
      });
    const { app } = await build({ cache, mounts: [{ path: '/', handler }] }, { configure });
    expect(await ask(app, 'x-request-id', ['ann', 'bob', 'ann'])).toEqual(KEYED);
  });

  it('serves static files without a warning', async () => {
    const { app, logs } = await build({ cache, mounts: [{ path: '/', handler: staticFiles({ root: __dirname }) }] });
    expect((await app.inject('/unseen.test.ts')).statusCode).toBe(200);
    expect(JSON.stringify(logs)).not.toContain('was not cached');
  });
});

describe('what a hook leaves for a route with no key', () => {
  const WHO = Symbol('who');
  const storage = new AsyncLocalStorage<unknown>();
  const configure = (fastify: any) => {
    fastify.decorateRequest('context', { getter: () => ({ get: () => storage.getStore() }) });
    fastify.decorateRequest('current', { getter: () => storage.getStore() });
    fastify.addHook('onRequest', (request: any, reply: any, done: () => void) => {
      const { who } = request.headers;
      request.params.who = request.query.who = request[WHO] = who;
      request.raw.who = request.raw[WHO] = request.raw.socket.who = reply.who = who;
      storage.run(who, done);
    });
  };

  it.each<[string, (ctx: any) => unknown]>([
    ['the parameters', (ctx) => ctx.params.who],
    ['the query', (ctx) => ctx.query.who],
    ["Fastify's query", (ctx) => ctx.request.query.who],
    ['a symbol', (ctx) => ctx.request[WHO]],
    ['a getter', (ctx) => ctx.request.current],
    ["Node's request", (ctx) => ctx.request.raw.who],
    ["a symbol of Node's request", (ctx) => ctx.request.raw[WHO]],
    ['the reply', (ctx) => ctx.reply.who],
  ])('in %s is in the key', async (_, read) => {
    expect(await visit((await build(route(read), { configure })).app)).toEqual(KEYED);
  });

  it.each([Query('who', { type: String }), Param({ validate: false })])(
    'in a bound argument is in the key',
    async (decorator) => {
      @Controller()
      class Pages {
        @Get('/:id') @Cache(cache) get(@decorator value: any) {
          return value.who ?? value;
        }
      }
      expect(await visit((await build({ controllers: [Pages] }, { configure })).app)).toEqual(KEYED);
    },
  );

  it.each<[string, (ctx: any) => unknown]>([
    ['request.raw.socket', (ctx) => ctx.request.socket.who],
    ['request.context', (ctx) => ctx.request.context.get()],
    ['request.raw.res', (ctx) => ctx.request.raw.res.locals.who],
  ])('in %s keeps the answer out', async (name, read) => {
    const locals = fromConnect((request: any, response: any, next) => {
      request.res = Object.assign(response, { locals: { who: request.headers.who } });
      next();
    });
    const { app, logs } = await build({ ...route(read), interceptors: [locals] }, { configure });
    expect(await visit(app)).toEqual(UNKEPT);
    expect(JSON.stringify(logs)).toContain(`it read ${name},`);
  });

  it.each([false, true])('costs no hit if it is not read (HTTP/2: %s)', async (http2) => {
    const read = async ({ request, method, url, signal, ip, secure, log, response }: any) => {
      log.info('asked');
      response.header('x-a', '1');
      return [request.protocol, request.hostname, request.ip, request.raw.url, method, url, signal.aborted, ip, secure];
    };
    const { url } = await start(route(read), { configure, fastify: { http2 } as never });
    const client = http2 ? connect(url) : undefined;
    const ageFor = async (who: string) => {
      if (!client) return (await fetch(`${url}/a`, { headers: { who } })).headers.get('age') ?? undefined;
      const stream = client.request({ ':path': '/a', who }).resume();
      return new Promise((resolve) => stream.on('response', ({ age }) => resolve(age)));
    };
    const ages = [await ageFor('ann'), await ageFor('bob')];
    client?.close();
    expect(ages).toEqual([undefined, expect.any(String)]);
  });
});

describe('a method that holds no context', () => {
  @Controller()
  class Pages {
    @Get('/a') @Cache(cache) plain() {
      return 'a';
    }
    @Get('/host') @Cache(cache) host(@Headers('host') host: string) {
      return host;
    }
  }
  const hosts = ['shop.test:1', 'shop.test', 'other.test'];

  it('shares between ports, but not between host names', async () => {
    expect(await ask((await build({ controllers: [Pages] })).app, 'host', hosts)).toEqual(['a', 'a (hit)', 'a']);
  });

  it('keeps ports apart if it takes the host', async () => {
    expect(await ask((await build({ controllers: [Pages] })).app, 'host', hosts, '/host')).toEqual(hosts);
  });
});
