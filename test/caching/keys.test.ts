import { connect } from 'node:http2';
import { Expose, Transform } from 'class-transformer';
import { IsOptional, IsString } from 'class-validator';
import type { FastifyRequest } from 'fastify';
import {
  Cache,
  CacheStore,
  Context,
  Controller,
  Cookie,
  createParamDecorator,
  CurrentContext,
  Get,
  Header,
  Headers,
  Inject,
  Ip,
  MemoryCacheStore,
  Req,
  token,
  type App,
  type Codec,
  type InterceptorFunction,
  type RouteSettings,
} from 'holdfast';
import { compression, cors, nodeHandler, sessionAuth, sessionOf, sessions } from 'holdfast/web';
import * as v from 'valibot';
import { z } from 'zod';
import { build, gate, rawRequest, start } from '../support/app';
import { until } from '../support/process';

const ttl = 3_600_000;
const keyed = { cache: { ttl, key: () => 'all' } };
type Sent = Record<string, string>;
type Handler = (ctx: Context) => unknown;

let runs = 0;
beforeEach(() => (runs = 0));
afterEach(() => jest.restoreAllMocks());

function site(handler: Handler, settings: RouteSettings = {}, providers: any[] = []) {
  const counted: Handler = (ctx) => (runs++, handler(ctx));
  return { cache: { ttl }, providers, routes: [{ method: 'GET', path: '/*', handler: counted, ...settings }] };
}

async function bodies(app: App, ...requests: Sent[]): Promise<string[]> {
  const all: string[] = [];
  for (const headers of requests) all.push((await app.inject({ url: '/a', headers })).body);
  return all;
}

const json: Codec = { mediaTypes: ['application/json'], encode: (value) => JSON.stringify(value) };
const xml: Codec = { mediaTypes: ['application/xml'], encode: () => '<a/>' };

describe('Vary', () => {
  const varying =
    (vary: string | string[], name = 'accept'): Handler =>
    (ctx) => (ctx.response.header('vary', vary), `for ${ctx.headers[name]}`);
  const numbered: Handler = () => `run ${runs}`;
  const before: InterceptorFunction = (ctx, next) => (ctx.response.header('vary', 'Accept'), next());
  const after: InterceptorFunction = async (ctx, next) => void (await next(), ctx.response.header('vary', 'Accept'));
  const [csv, html] = [{ accept: 'text/csv' }, { accept: 'text/html' }];

  describe.each([{}, keyed])('under %j', (settings) => {
    it.each<[string, Handler, InterceptorFunction[]]>([
      ['the handler', (ctx) => (ctx.response.header('Vary', 'ACCEPT'), numbered(ctx)), []],
      ['an interceptor before it', numbered, [before]],
      ['an interceptor after it', numbered, [after]],
      ['an interceptor whose header is removed', (ctx) => (ctx.response.removeHeader('vary'), numbered(ctx)), [before]],
    ])('of %s keeps answers apart', async (_, handler, interceptors) => {
      const { app } = await build(site(handler, { ...settings, interceptors }));
      expect(await bodies(app, csv, html, {}, csv, html, {})).toEqual([1, 2, 3, 1, 2, 3].map((run) => `run ${run}`));
    });

    it('of a Fastify hook keeps answers apart', async () => {
      const { app } = await build(site(numbered, settings), {
        configure: (fastify) => void fastify.addHook('onRequest', async (_, reply) => void reply.header('vary', 'X-A')),
      });
      expect(await bodies(app, { 'x-a': '1' }, { 'x-a': '2' }, { 'x-a': '1' })).toEqual(['run 1', 'run 2', 'run 1']);
    });

    it('of the plugins costs no hit', async () => {
      const plugins = [cors({ origins: ['https://a.test', 'https://b.test'] }), compression({ threshold: 1 })];
      const { app } = await build(site(numbered, settings), { plugins });
      await bodies(app, { origin: 'https://a.test', 'accept-encoding': 'gzip' });
      const { body, headers } = await app.inject({ url: '/a', headers: { origin: 'https://b.test' } });
      expect([body, headers['access-control-allow-origin']]).toEqual(['run 1', 'https://b.test']);
    });

    it('of negotiation shares an entry between the spellings of one type', async () => {
      const { app } = await build(site(() => ({ runs }), { ...settings, codecs: [json, xml] }));
      expect(await bodies(app, { accept: '*/*' }, { accept: 'application/json' })).toEqual([
        '{"runs":1}',
        '{"runs":1}',
      ]);
    });

    it('of negotiation goes by the header when the handler chooses for itself', async () => {
      const { app } = await build(site((ctx) => ctx.headers.accept, { ...settings, codecs: [json, xml] }));
      const accepts = ['text/csv, */*', 'application/json'];
      expect(await bodies(app, ...accepts.map((accept) => ({ accept })))).toEqual(accepts);
    });

    it.each<[string, Handler]>([
      ['of *', varying('Accept, *')],
      ['of a Response', (ctx) => new Response(`for ${ctx.headers.accept}`, { headers: { vary: 'Accept' } })],
    ])('%s is not kept', async (_, handler) => {
      const { app } = await build(site(handler, settings));
      expect([await bodies(app, csv, html, csv), runs]).toEqual([['for text/csv', 'for text/html', 'for text/csv'], 3]);
    });

    it('holds for requests that wait for one run', async () => {
      const slow = gate();
      let arrived = 0;
      const interceptors: InterceptorFunction[] = [(_, next) => (arrived++, next())];
      const { app } = await build(
        site(async (ctx) => (await slow.opened, varying('Accept')(ctx)), { ...settings, interceptors }),
      );
      const sent = [csv, html, csv, html, html];
      const all = Promise.all(sent.map((headers) => bodies(app, headers)));
      await until(() => arrived === 5);
      slow.open();
      expect([(await all).flat(), runs]).toEqual([sent.map(({ accept }) => `for ${accept}`), 2]);
    });

    it('does not let an answer outlive an invalidation', async () => {
      const slow = gate();
      const { app } = await build(site(async (ctx) => (await slow.opened, varying('Accept')(ctx)), settings));
      const first = bodies(app, csv);
      await until(() => runs === 1);
      await app.get(CacheStore).delete('');
      slow.open();
      await first;
      await bodies(app, csv);
      expect(runs).toBe(2);
    });

    it('holds for an instance that has not met the route yet', async () => {
      const providers = [{ provide: CacheStore, useValue: new MemoryCacheStore() }];
      const [one, two] = await Promise.all([1, 2].map(() => build(site(varying('Accept'), settings, providers))));
      await bodies(one.app, csv);
      expect([await bodies(two.app, html, csv), runs]).toEqual([['for text/html', 'for text/csv'], 2]);
    });
  });

  it('of @Header keeps answers apart', async () => {
    @Controller()
    class Pages {
      @Get('/a') @Cache({ ttl }) @Header('Vary', 'Accept') get() {
        return `run ${++runs}`;
      }
    }
    expect(await bodies((await build({ controllers: [Pages] })).app, csv, html, csv)).toEqual([
      'run 1',
      'run 2',
      'run 1',
    ]);
  });

  it('counts each of several names beside a key', async () => {
    const handler: Handler = (ctx) => (ctx.response.header('vary', ['x-A ,X-b', 'Cookie']), numbered(ctx));
    const { app } = await build(site(handler, keyed));
    const sent: Sent[] = [{}, { 'x-a': '1' }, { 'x-b': '1' }, { 'x-b': '' }, { cookie: 'a=1' }];
    expect(await bodies(app, ...sent, ...sent)).toEqual([1, 2, 3, 4, 5, 1, 2, 3, 4, 5].map((run) => `run ${run}`));
  });

  describe('of a session', () => {
    async function visitors(handler: Handler, settings: RouteSettings) {
      const signIn: Handler = async (ctx) => (await sessionOf(ctx)).set('user', ctx.query.name);
      const root = site(handler, { ...keyed, ...settings });
      root.routes.push({ method: 'POST', path: '/in', handler: signIn });
      const { app } = await build(root, {
        plugins: [sessions({ keys: ['a key that is long enough for these tests'] })],
      });
      const jar = async (name: string) => {
        const { headers } = await app.inject({ method: 'POST', url: `/in?name=${name}` });
        return { cookie: String(headers['set-cookie']).split(';')[0] };
      };
      const [ann, bob] = [await jar('ann'), await jar('bob')];
      return bodies(app, ann, bob, ann);
    }

    it('that only authenticates leaves it to the key', async () => {
      const authenticator = sessionAuth({ verify: (session) => session.get('user') });
      expect(await visitors(numbered, { auth: 'required', authenticator })).toEqual(['run 1', 'run 1', 'run 1']);
    });

    it('that the handler opens keeps visitors apart', async () => {
      const names = await visitors(async (ctx) => (await sessionOf(ctx)).get('user'), {});
      expect([names, runs]).toEqual([['ann', 'bob', 'ann'], 2]);
    });
  });
});

describe('with no key', () => {
  class Who {
    @IsOptional() @IsString() @Expose({ name: 'who' }) name?: string;
  }
  class Computed {
    @IsOptional() @Expose() @Transform(({ obj }) => obj.who) name?: string;
  }
  const WHO = token<unknown>('WHO');
  const custom = (read: Handler) => createParamDecorator((_, ctx) => read(ctx))();
  const header = (who: string): Sent => ({ who });
  const cookie = (who: string): Sent => ({ cookie: `who=${who}` });
  const shape = { who: z.string().optional() };

  function taking(decorator: ParameterDecorator, show = (value: any): unknown => value) {
    @Controller()
    class Pages {
      @Get('/a') @Cache({ ttl }) get(@decorator value: string) {
        return (runs++, JSON.stringify(show(value)) ?? 'nobody');
      }
    }
    return { controllers: [Pages] };
  }

  /** Nobody comes first, since what is absent counts too. */
  async function expectApart(app: App, as: (who: string) => Sent, noise: Sent = {}) {
    const first = await bodies(app, {}, as('ann'), as('bob'));
    expect(first).toEqual([
      expect.not.stringMatching(/ann|bob/),
      expect.stringContaining('ann'),
      expect.stringContaining('bob'),
    ]);
    expect([await bodies(app, noise, { ...noise, ...as('ann') }, as('bob')), runs]).toEqual([first, 3]);
  }

  it.each<[string, ParameterDecorator, typeof header, ((value: any) => unknown)?]>([
    ['a header', Headers('Who'), header],
    ['a cookie', Cookie('who'), cookie],
    ['a DTO of headers', Headers({ type: Who }), header],
    ['a DTO of cookies', Cookie({ type: Who }), cookie],
    ['what a transform reads', Headers({ type: Computed }), header],
    ['a schema of headers', Headers({ type: z.object(shape) }), header],
    ['a schema of cookies', Cookie({ type: z.object(shape) }), cookie],
    ['what a custom decorator reads', custom(async (ctx) => (await null, ctx.cookies.who)), cookie],
    ["a header of Fastify's request", Req(), header, (request: FastifyRequest) => request.headers.who],
    ["a header of Node's request", Req(), header, (request: FastifyRequest) => request.raw.headers.who],
  ])('%s is in the key, and nothing else', async (...[, decorator, as, show]) => {
    await expectApart((await build(taking(decorator, show))).app, as, { 'x-request-id': '7' });
  });

  it.each<[string, ParameterDecorator, typeof header]>([
    ['all headers', Headers({ validate: false }), header],
    ['all cookies', Cookie({ validate: false }), cookie],
    ['a loose schema', Headers({ type: z.looseObject({}) }), header],
    ['a schema that tells no names', Headers({ type: v.object({ who: v.optional(v.string()) }) }), header],
    [
      'a preprocessed schema',
      Headers({ type: z.preprocess((all: any) => ({ a: all.who }), z.object({ a: shape.who })) }),
      header,
    ],
    ['a copy of the headers', custom((ctx) => ({ ...ctx.headers })), header],
    ['the raw headers', custom((ctx) => ctx.request.raw.rawHeaders), header],
  ])('all that is sent for %s is in the key', async (_, decorator, as) => {
    await expectApart((await build(taking(decorator))).app, as);
  });

  it('another cookie costs no hit', async () => {
    const { app } = await build(site((ctx) => ctx.cookies.who));
    expect([await bodies(app, { cookie: 'who=ann; a=1' }, { cookie: 'a=2; who=ann' }), runs]).toEqual([
      ['ann', 'ann'],
      1,
    ]);
  });

  it.each([Ip(), custom((ctx) => ctx.request.ip)])('the address is in the key', async (decorator) => {
    const { app } = await build(taking(decorator));
    for (const remoteAddress of ['203.0.113.1', '203.0.113.2', '203.0.113.1']) {
      expect((await app.inject({ url: '/a', remoteAddress })).json()).toBe(remoteAddress);
    }
    expect(runs).toBe(2);
  });

  it.each<[string, (ctx: Context, who: unknown) => unknown, Handler]>([
    ['ctx.set', (ctx, who) => ctx.set(WHO, { who }), (ctx) => ctx.get(WHO)],
    ["Fastify's request", (ctx, user) => Object.assign(ctx.request, { user }), (ctx) => (ctx.request as any).user],
    ["Node's request", (ctx, user) => Object.assign(ctx.request.raw, { user }), (ctx) => (ctx.request.raw as any).user],
  ])('what an interceptor passes on by %s is in the key', async (_, write, read) => {
    const find: InterceptorFunction = (ctx, next) => (ctx.headers.who && write(ctx, ctx.headers.who), next());
    await expectApart((await build({ ...taking(custom(read)), interceptors: [find] })).app, header, { a: '1' });
  });

  it('a value that cannot be compared keeps the answer out, and the log says why', async () => {
    const find: InterceptorFunction = (ctx, next) => (ctx.set(WHO, new Set([ctx.headers.who])), next());
    const { app, logs } = await build(
      site((ctx) => [...(ctx.get(WHO) as Set<string>)].join(), { interceptors: [find] }),
    );
    expect(await bodies(app, header('ann'), header('bob'))).toEqual(['ann', 'bob']);
    expect(JSON.stringify(logs)).toContain('ctx.get(WHO), which is not plain data');
  });

  it('what a singleton reads of the current request is in the key', async () => {
    @Controller()
    class Pages {
      constructor(private readonly current: CurrentContext) {}
      @Get('/a') @Cache({ ttl }) get() {
        return (runs++, String(this.current.get()?.headers.who));
      }
    }
    await expectApart((await build({ controllers: [Pages] })).app, header, { a: '1' });
  });

  describe('a request-scoped provider', () => {
    const providers = [
      { provide: WHO, scope: 'request', inject: [Context], useFactory: (ctx: Context) => ctx.headers.who },
    ] as any[];
    @Controller()
    class Pages {
      constructor(@Inject(WHO) private readonly who: unknown) {}
      @Get('/a') @Cache({ ttl }) get() {
        return (runs++, String(this.who));
      }
    }

    it('has what it reads in the key', async () => {
      await expectApart((await build({ controllers: [Pages], providers })).app, header, { a: '1' });
      runs = 0;
      await expectApart((await build({ ...taking(Inject(WHO)), providers })).app, header, { a: '1' });
    });

    it('that an interceptor has built keeps the answer out', async () => {
      class Early {
        constructor(@Inject(WHO) readonly who: unknown) {}
        intercept(_: Context, next: () => Promise<void>) {
          return next();
        }
      }
      const { app, logs } = await build({ controllers: [Pages], providers, interceptors: [Early] });
      expect(await bodies(app, header('ann'), header('bob'))).toEqual(['ann', 'bob']);
      expect((await app.inject('/a')).headers.etag).toMatch(/^W\//);
      expect(JSON.stringify(logs)).toContain('Pages.get: it may use a request-scoped provider');
    });
  });

  it("a mount's answers are kept apart by credentials", async () => {
    const handler = nodeHandler(({ headers }, response) => (runs++, response.end(headers.cookie ?? 'nobody')));
    await expectApart((await build({ mounts: [{ path: '/', handler, cache: { ttl } }] })).app, cookie, {
      'x-request-id': '7',
    });
  });

  it('no value shows in the store, and every variant goes with its path', async () => {
    const set = jest.spyOn(MemoryCacheStore.prototype, 'set');
    const { app } = await build(taking(Cookie('who')));
    await bodies(app, cookie('ann'), cookie('bob'));
    expect(set.mock.calls.map(([key]) => key)).toEqual(Array(2).fill(expect.stringMatching(/^\/a#[\w-]{43}$/)));
    await app.get(CacheStore).delete('/a#');
    await bodies(app, cookie('ann'), cookie('bob'));
    expect(runs).toBe(4);
  });

  it('a handler that reads ever new names stops being kept', async () => {
    const { app, logs } = await build(site((ctx) => String(ctx.headers[ctx.path.slice(1)])));
    for (let i = 0; i < 70; i++)
      expect((await app.inject({ url: `/h${i}`, headers: { [`h${i}`]: 'a' } })).body).toBe('a');
    expect(JSON.stringify(logs)).toContain('more than 64 parts');
  });

  it('the answer to an HTTP/2 GET with a body of no stated length is not kept', async () => {
    const { url } = await start(
      site(async (ctx) => `got ${await ctx.rawBody()}`),
      { fastify: { http2: true } as never },
    );
    const client = connect(url);
    const get = async (body?: string) => {
      const stream = client.request({ ':path': '/a' }, { endStream: body === undefined });
      if (body !== undefined) stream.end(body);
      return (await stream.toArray()).join('');
    };
    const answers = [await get('secret'), await get(), await get()];
    client.close();
    expect([answers, runs]).toEqual([['got secret', 'got ', 'got '], 2]);
  });
});

it('a key answers for the headers that its route reads', async () => {
  const { app } = await build(site((ctx) => ctx.headers['x-trace'], keyed));
  expect(await bodies(app, { 'x-trace': '1' }, { 'x-trace': '2' })).toEqual(['1', '1']);
});

describe.each([{}, keyed])('under %j', (settings) => {
  it('each spelling of the target has an entry of its own', async () => {
    const { url } = await start(
      site(() => `run ${runs}`, settings),
      { clientIp: { trustedProxies: ['loopback'] } },
    );
    const hosts = ['shop.test:1', 'shop.test:80', `shop.test:${new URL(url).port}`, 'SHOP.test', 'shop.test.'];
    const forwarded = [
      'X-Forwarded-Host: a.test',
      'X-Forwarded-Proto: https',
      'X-Forwarded-Port: 1',
      'X-Forwarded-Prefix: /b',
      'Forwarded: host=a.test',
    ];
    const targets = ['/a', '/%61', '/A', '/a?', '/a?t=1&t=2', '/a?t=2&t=1', 'http://shop.test/a', 'http://a.test/a'];
    const heads = [
      ...hosts.map((host) => `/a HTTP/1.1\r\nHost: ${host}`),
      ...forwarded.map((line) => `/a HTTP/1.1\r\nHost: shop.test\r\n${line}`),
      ...targets.map((target) => `${target} HTTP/1.1\r\nHost: shop.test`),
    ];
    for (const [index, head] of [...heads.entries(), ...heads.entries()]) {
      const answer = await rawRequest(url, `GET ${head}\r\nConnection: close\r\n\r\n`);
      expect([head, answer.split('\r\n\r\n')[1]]).toEqual([head, `run ${index + 1}`]);
    }
  });

  it('each :authority has an entry of its own', async () => {
    const { url } = await start(
      site((ctx) => ctx.request.host, settings),
      { fastify: { http2: true } as never },
    );
    const client = connect(url);
    const hosts = ['shop.test:1', 'shop.test', 'shop.test:1'];
    const answers: string[] = [];
    for (const host of hosts)
      answers.push((await client.request({ ':path': '/a', ':authority': host }).toArray()).join(''));
    client.close();
    expect([answers, runs]).toEqual([hosts, 2]);
  });

  it('instances on two ports each echo their own', async () => {
    const providers = [{ provide: CacheStore, useValue: new MemoryCacheStore() }];
    for (let i = 0; i < 2; i++) {
      const { url } = await start(site((ctx) => ctx.request.host, settings, providers));
      expect(await (await fetch(`${url}/a`)).text()).toBe(new URL(url).host);
    }
  });

  it('an app that is mounted twice keeps each base apart', async () => {
    const { app: handler } = await build(site((ctx) => ctx.request.originalUrl, settings));
    const { app } = await build({ mounts: ['/one', '/two'].map((path) => ({ path, handler })) });
    for (const url of ['/one/a', '/two/a', '/one/a']) expect((await app.inject(url)).body).toBe(url);
    expect(runs).toBe(2);
  });
});
