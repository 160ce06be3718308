import { setImmediate as tick } from 'node:timers/promises';
import { Expose } from 'class-transformer';
import { Eta } from 'eta';
import {
  Controller,
  Ctx,
  defineInterceptor,
  ForbiddenError,
  Get,
  HttpError,
  Module,
  OnError,
  Render,
  Res,
  ResponseBuffer,
  Returns,
  TransactionFactory,
  UseInterceptors,
  ViewEngine,
  type Context,
  type ModuleOptions,
  type Next,
  type RouteSettings,
} from 'holdfast';
import { createTestApp } from 'holdfast/testing';
import { build, gate, rootOf } from '../support/app';
import { Scripted } from '../transactions/support';

const HTML = 'text/html; charset=utf-8';
const eta = new Eta();
eta.loadTemplate('@hello', '<p><%= it.name %></p>');
eta.loadTemplate('@link', `<%= it.url('home') %>`);
eta.loadTemplate('@keys', `<%= Object.keys(it).join() %>`);
eta.loadTemplate('@broken', '<p>half<%= it.missing.field %>');

const quick: ViewEngine = { render: (name, data) => eta.render(name, data) };
const slow: ViewEngine = { render: (name, data) => tick().then(() => eta.render(name, data)) };
const provide = (engine: ViewEngine) => ({ provide: ViewEngine, useValue: engine });

type Handler = (ctx: Context) => unknown;

async function serve(engine: ViewEngine, handler: Handler, settings: RouteSettings = {}, root: ModuleOptions = {}) {
  const routes = [{ method: 'GET', path: '/home', name: 'home', handler, ...settings }];
  const providers = [provide(engine), ...(root.providers ?? [])];
  const built = await build({ routes, ...root, providers }, { exposeErrors: true });
  return { ...built, get: (query = '') => built.app.inject(`/home${query}`) };
}

const STYLES: Record<string, (ctx: Context, template: string, data?: object) => unknown> = {
  awaited: async ({ response }, template, data) => void (await response.render(template, data)),
  returned: ({ response }, template, data) => response.render(template, data),
  'left alone': ({ response }, template, data) => void response.render(template, data),
  'left alone by code that goes on': async ({ response }, template, data) => {
    void response.render(template, data);
    await tick().then(() => tick());
  },
};

describe.each(
  Object.entries(STYLES).flatMap(([style, render]) => [
    [style, 'a synchronous', render, quick] as const,
    [style, 'an asynchronous', render, slow] as const,
  ]),
)('render(), %s, with %s engine', (_style, _kind, render, engine) => {
  const hello: Handler = (ctx) => render(ctx, '@hello', { name: '<Ada>' });
  const PAGE = '<p>&lt;Ada&gt;</p>';

  it('gives the page to the interceptors, the cache and the client', async () => {
    const handler = jest.fn(hello);
    const wrap = defineInterceptor({ name: 'wrap', after: ({ response }) => (response.body = `[${response.body}]`) });
    const { get } = await serve(engine, handler, { interceptors: [wrap], cache: { ttl: 60_000 } });
    for (const page of [await get(), await get()])
      expect(page).toMatchObject({ statusCode: 200, body: `[${PAGE}]`, headers: { 'content-type': HTML } });
    expect(handler).toHaveBeenCalledTimes(1);
  });

  it('commits for a page, and rolls back for a template that fails', async () => {
    const factory = new Scripted();
    const { get } = await serve(
      engine,
      (ctx) => (ctx.response.cookie('a', '1'), ctx.query.broken ? render(ctx, '@broken') : hello(ctx)),
      { transaction: true },
      { providers: [{ provide: TransactionFactory, useValue: factory }] },
    );
    expect((await get()).body).toBe(PAGE);
    const broken = await get('?broken=1');
    expect(broken.json()).toMatchObject({ status: 500, detail: expect.stringContaining('field') });
    expect(broken.headers['set-cookie']).toBeUndefined();
    expect(factory.events).toEqual(['begin', 'commit', 'begin', 'rollback']);
  });

  it('answers for onError, for a 404 too, and falls back to the default document', async () => {
    const onError: RouteSettings['onError'] = ({ status }, ctx) =>
      render(ctx, ctx.query.broken ? '@broken' : '@hello', { name: status });
    const { app, get } = await serve(engine, () => Promise.reject(new ForbiddenError()), {}, { onError });
    expect(await get()).toMatchObject({ statusCode: 403, body: '<p>403</p>', headers: { 'content-type': HTML } });
    expect(await app.inject('/nowhere')).toMatchObject({ statusCode: 404, body: '<p>404</p>' });
    const broken = await get('?broken=1');
    expect([broken.json().status, broken.headers['content-type']]).toEqual([500, expect.stringContaining('problem')]);
  });

  it('answers for an interceptor, in each of its hooks', async () => {
    const seen: unknown[] = [];
    const outer = defineInterceptor({ name: 'outer', after: ({ response }) => seen.push(response.body) });
    for (const hook of ['before', 'after', 'onError']) {
      const inner = defineInterceptor({ name: 'inner', [hook]: (...args: Context[]) => hello(args.at(-1)!) });
      const handler = () => (hook === 'after' ? 'replaced' : Promise.reject(new Error('no')));
      const { get } = await serve(engine, handler, { interceptors: [outer, inner] });
      expect(await get()).toMatchObject({ statusCode: hook === 'onError' ? 500 : 200, body: PAGE });
    }
    expect(seen).toEqual([PAGE, PAGE, PAGE]);
  });

  it("keeps the error's status and headers in an onError hook, unless the hook sets a status", async () => {
    const factory = new Scripted();
    const hook = defineInterceptor({
      name: 'page',
      onError(_error, ctx) {
        if (ctx.query.status) ctx.response.status = Number(ctx.query.status);
        return ctx.query.body ? ctx.response.html('fine') : hello(ctx);
      },
    });
    const { app } = await serve(
      engine,
      () => Promise.reject(new HttpError(429, 'Wait.', { headers: { 'retry-after': '3' } })),
      { interceptors: [hook], transaction: true, method: 'POST' } as RouteSettings,
      { providers: [{ provide: TransactionFactory, useValue: factory }] },
    );
    const post = (query = '') => app.inject({ method: 'POST', url: `/home${query}` });
    const headers = { 'content-type': HTML, 'retry-after': '3' };
    expect(await post()).toMatchObject({ statusCode: 429, body: PAGE, headers });
    expect(factory.events).toEqual(['begin', 'rollback']);
    expect(await post('?status=201')).toMatchObject({ statusCode: 201, body: PAGE });
    expect(await post('?body=1')).toMatchObject({ statusCode: 201, body: 'fine' });
  });

  it("from an onError hook takes none of the error's headers that describe another body", async () => {
    const hook = defineInterceptor({ name: 'page', onError: (_error, ctx) => hello(ctx) });
    const headers = { 'retry-after': '3', 'content-encoding': 'gzip' };
    const { get } = await serve(engine, () => Promise.reject(new HttpError(429, 'Wait.', { headers })), {
      interceptors: [hook],
    });
    const { statusCode, body, headers: sent } = await get();
    expect([statusCode, body, sent['retry-after'], sent['content-encoding']]).toEqual([429, PAGE, '3', undefined]);
  });

  it("answers for a rate limit's onExceeded", async () => {
    const { get } = await serve(engine, () => 'ok', { rateLimit: { limit: 1, window: 60_000, onExceeded: hello } });
    await get();
    expect(await get()).toMatchObject({ statusCode: 429, body: PAGE });
  });
});

describe('render()', () => {
  it('keeps a status and a type that were set, and serves HEAD', async () => {
    const { app, get } = await serve(slow, ({ response }) => {
      void response.render('@link');
      response.header('content-type', 'image/svg+xml').status = 202;
    });
    expect(await get()).toMatchObject({ statusCode: 202, body: '/home', headers: { 'content-type': 'image/svg+xml' } });
    expect(await app.inject({ method: 'HEAD', url: '/home' })).toMatchObject({ headers: { 'content-length': '5' } });
  });

  it.each<[string, Handler, object]>([
    [
      'a returned value',
      () => ({ a: 1 }),
      { body: '{"a":1}', headers: { 'content-type': expect.stringMatching(/json/) } },
    ],
    ['a redirect', ({ response }) => response.redirect('/a'), { statusCode: 302, body: '' }],
    ['reset()', ({ response }) => response.reset(), { statusCode: 204 }],
    ['another page', ({ response }) => void response.render('@link'), { body: '/home' }],
    ['a throw', () => Promise.reject(new ForbiddenError()), { statusCode: 403 }],
  ])('gives way to %s', async (_, then, expected) => {
    for (const template of ['@hello', '@broken']) {
      const { get } = await serve(slow, (ctx) => (void ctx.response.render(template), then(ctx)));
      expect(await get()).toMatchObject(expected);
    }
  });

  it('lets the caller catch a failure, which stands unless another body is set', async () => {
    const { get } = await serve(quick, ({ response, query }) =>
      response.render('@broken').catch(() => (query.other ? response.render('@link') : undefined)),
    );
    expect(await get('?other=1')).toMatchObject({ statusCode: 200, body: '/home' });
    expect((await get()).statusCode).toBe(500);
  });

  it('can be written to once it is ready, and can follow a flush', async () => {
    const { get } = await serve(slow, async ({ response, query }) => {
      if (query.case === 'flush') {
        response.header('content-type', HTML).write('<head>');
        await response.flush();
      }
      const ready = response.render('@link');
      if (query.case === 'flush') return;
      if (query.case !== 'early') await ready;
      response.write('!');
    });
    expect(await get()).toMatchObject({ body: '/home!', headers: { 'content-type': HTML } });
    expect((await get('?case=early')).json().detail).toContain('Await render()');
    expect((await get('?case=flush')).body).toBe('<head>/home');
  });

  it("is cut short by the route's timeout, whose error can have a page", async () => {
    const held = gate<string>();
    const engine: ViewEngine = { render: (name, data) => (name === 'held' ? held.opened : slow.render(name, data)) };
    const { get } = await serve(engine, ({ response }) => void response.render('held'), {
      timeout: 5,
      onError: ({ code }, { response }) => (held.open('late'), void response.render('@hello', { name: code })),
    });
    expect(await get()).toMatchObject({ statusCode: 503, body: '<p>TIMEOUT</p>' });
  });

  it("takes the place of @Render's page, and is filtered by @Returns as a returned value is", async () => {
    class Named {
      @Expose() name!: string;
    }
    class Gone {
      @Expose() reason!: string;
    }
    const data = { name: 'Ada', reason: 'none', secret: 'x' };
    const shows = (ctx: Context, next: Next) => next().then(() => ctx.response.render('@keys', data));
    @Controller()
    class Pages {
      @Get('/other') @Render('@broken') @Returns(Named) other(@Res() response: ResponseBuffer) {
        void response.render('@keys', data);
      }
      @Get('/error')
      @Returns(Named)
      @Returns(Gone, { status: 403 })
      @OnError((_error, { response }) => response.render('@keys', data))
      error(@Ctx() ctx: Context) {
        throw ctx.query.plain ? new Error('no') : new ForbiddenError();
      }
      @Get('/around') @Returns(Named) @UseInterceptors(shows) around() {
        return data;
      }
    }
    const { app } = await build({ controllers: [Pages], providers: [provide(slow)] });
    const pages = await Promise.all(['/other', '/error', '/error?plain=1', '/around'].map((url) => app.inject(url)));
    const all = 'url,name,reason,secret';
    expect(pages.map(({ body }) => body)).toEqual(['url,name', 'url,reason', all, all]);
  });

  it('takes a Map as data, and refuses what is no data', async () => {
    let data: unknown = new Map([['name', 'Ada']]);
    const { get } = await serve(quick, ({ response }) => void response.render('@hello', data as object));
    expect((await get()).body).toBe('<p>Ada</p>');
    for (data of [[], 'text', Buffer.from('a')]) expect((await get()).json().detail).toContain('an object of data');
    data = Promise.resolve({});
    expect((await get()).json().detail).toBe('The data of render() is a promise. Await it.');
    data = { then: () => undefined };
    expect((await get()).json().detail).toContain('The data of render()');
  });

  it('leaves a promise in a field to the engine, as @Render does', async () => {
    @Controller()
    class Pages {
      @Get('/fixed') @Render('p') fixed() {
        return { name: Promise.resolve('Ada') };
      }
      @Get('/chosen') chosen(@Res() response: ResponseBuffer) {
        return response.render('p', this.fixed());
      }
    }
    const engine: ViewEngine = { render: async (_name, data) => `<p>${await data.name}</p>` };
    const { app } = await build({ controllers: [Pages], providers: [provide(engine)] });
    for (const url of ['/fixed', '/chosen']) expect((await app.inject(url)).body).toBe('<p>Ada</p>');
  });

  it.each([204, 304])('lets the status %i take the place of a page that failed', async (status) => {
    const { get } = await serve(slow, ({ response }) =>
      response.render('@broken').catch(() => void (response.status = status)),
    );
    expect(await get()).toMatchObject({ statusCode: status, body: '' });
  });

  it("shows the engine no name that leads out of the engine's folder", async () => {
    const render = jest.fn((name: string) => name);
    const { get } = await serve({ render }, ({ response, query }) => response.render(query.name as string));
    const ask = (name: string) => get(`?name=${encodeURIComponent(name)}`);
    for (const name of ['..', '../a', 'a/../../b', 'a\\..\\b', '/a', '\\a', 'C:a', 'file:///a', 'a\0'])
      expect((await ask(name)).json().detail).toContain("outside the engine's folder");
    for (const query of ['', '?name=', '?name=a&name=b'])
      expect((await get(query)).json().detail).toContain('the name');
    expect(render).not.toHaveBeenCalled();
    for (const name of ['a/b.eta', './a', 'a..b', '@a', 'mail::a']) expect((await ask(name)).body).toBe(name);
  });
});

describe("a page's content type", () => {
  const JSON_TYPE = 'application/json; charset=utf-8';
  const seen = ({ body, headers }: { body: string; headers: Record<string, unknown> }) => [
    body,
    headers['content-type'],
  ];
  const after =
    (then: Handler): Handler =>
    async (ctx) => (await ctx.response.render('@link'), then(ctx));

  it.each<[string, Handler, unknown[]]>([
    ['a returned value', () => ({ q: '<b>' }), ['{"q":"<b>"}', JSON_TYPE]],
    ['returned text', () => '<b>', ['<b>', 'text/plain; charset=utf-8']],
    ['returned bytes', () => Buffer.from('<b>'), ['<b>', 'application/octet-stream']],
    ['json()', ({ response }) => response.json('<b>'), ['"<b>"', JSON_TYPE]],
    ['a value in body', ({ response }) => void (response.body = ['<b>']), ['["<b>"]', JSON_TYPE]],
    ['a redirect', ({ response }) => response.redirect('/a'), ['', undefined]],
    ['an edit', ({ response }) => void (response.body = `${response.body}!`), ['/home!', HTML]],
    ['another page', ({ response }) => response.render('@keys'), ['url', HTML]],
    ["the app's own type", ({ response }) => (response.header('content-type', HTML), [1]), ['[1]', HTML]],
  ])('is right after %s, in a handler and in onError', async (_, then, expected) => {
    const handled = await serve(slow, after(then), { cache: { ttl: 60_000 } });
    for (const answer of [await handled.get(), await handled.get()]) expect(seen(answer)).toEqual(expected);
    const onError: RouteSettings['onError'] = (_error, ctx) => after(then)(ctx);
    const failed = await serve(slow, () => Promise.reject(new ForbiddenError()), { onError });
    expect(seen(await failed.get())).toEqual(expected);
  });

  it.each<[string, (page: string) => unknown, string[]]>([
    ['goes when an interceptor wraps the page', (data) => ({ data }), ['{"data":"url"}', JSON_TYPE]],
    ['stays when it edits the text', (page) => page.toUpperCase(), ['URL', HTML]],
    ['stays when it makes bytes of it', (page) => Buffer.from(page), ['url', HTML]],
  ])('%s, on a cache hit too', async (_, change, expected) => {
    let runs = 0;
    @Controller()
    class Pages {
      @Get('/fixed') @Render('@keys') fixed() {
        runs++;
      }
      @Get('/chosen') chosen(@Res() response: ResponseBuffer) {
        runs++;
        return response.render('@keys');
      }
    }
    const interceptors = [
      defineInterceptor({ name: 'change', after: ({ response }) => (response.body = change(response.body as string)) }),
    ];
    const root = { controllers: [Pages], providers: [provide(slow)], interceptors, cache: { ttl: 60_000 } };
    const { app } = await build(root);
    for (const url of ['/fixed', '/fixed', '/chosen', '/chosen']) expect(seen(await app.inject(url))).toEqual(expected);
    expect(runs).toBe(2);
  });
});

describe('the engine of render()', () => {
  const routes = [{ method: 'GET', path: '/', handler: ({ response }: Context) => void response.render('@keys') }];
  const moduleWith = (engine: ViewEngine) => {
    @Module({ providers: [provide(engine)] })
    class Views {}
    return Views;
  };
  class PerRequest {
    render = () => '';
  }

  it.each<[string, ModuleOptions, string]>([
    ['missing', {}, 'needs a ViewEngine, and none is provided'],
    ['one of two', { providers: [provide(quick)], imports: [moduleWith(slow)] }, 'each provide their own'],
    [
      'no singleton',
      { providers: [{ provide: ViewEngine, useFactory: () => new PerRequest(), scope: 'request' }] },
      'singleton',
    ],
    ['silent', { providers: [provide({ render: () => undefined as never })] }, 'gave no text'],
  ])('fails the request, and not start-up, if it is %s', async (_, root, cause) => {
    const { app } = await build({ routes, ...root }, { exposeErrors: true });
    expect((await app.inject('/')).json()).toMatchObject({ status: 500, detail: expect.stringContaining(cause) });
  });

  it('comes from any module, and a test can replace it', async () => {
    const root = rootOf({ routes, imports: [moduleWith(quick), moduleWith(quick)] });
    expect((await (await build(root)).app.inject('/')).body).toBe('url');
    const app = await createTestApp(root, { overrides: [provide({ render: () => 'other' })] });
    expect((await app.inject('/')).body).toBe('other');
    await app.close();
  });
});
