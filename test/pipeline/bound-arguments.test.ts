import { IsString } from 'class-validator';
import {
  Body,
  Cache,
  ConflictError,
  Context,
  Controller,
  Cookie,
  createParamDecorator,
  Ctx,
  defineInterceptor,
  Encoded,
  Get,
  Headers,
  Inject,
  Injectable,
  Input,
  inspectModule,
  Ip,
  Mount,
  Page,
  Param,
  Post,
  Query,
  RawBody,
  Req,
  Res,
  Timeout,
  token,
  Transactional,
  TransactionFactory,
  Tx,
  UploadedFile,
  UploadedFiles,
  User,
  type InterceptorFunction,
  type ModuleOptions,
} from 'holdfast';
import { Describe, openApiDocument } from 'holdfast/openapi';
import { recordingTransactions, runInterceptor } from 'holdfast/testing';
import { Session } from 'holdfast/web';
import { z } from 'zod';
import { build, gate, rootOf } from '../support/app';

class NoteDto {
  @IsString() text!: string;
}

/** An app in which every hook notes the arguments that it sees. */
async function audited(options: ModuleOptions) {
  const seen: [string, unknown][] = [];
  const note = (hook: string, ctx: Context) => void seen.push([hook, ctx.args]);
  const audit = defineInterceptor({
    name: 'audit',
    before: (ctx) => note('before', ctx),
    after: (ctx) => note('after', ctx),
    onError: (_, ctx) => note('error', ctx),
  });
  const interceptors = [...(options.interceptors || []), audit];
  const { app } = await build({ ...options, interceptors, onError: (_, ctx) => note('onError', ctx) });
  return { app, seen };
}

const succeeded = (args: unknown) => [
  ['before', undefined],
  ['after', args],
];
const failed = (args: unknown) => [
  ['before', undefined],
  ['error', args],
  ['onError', args],
];

describe('ctx.args', () => {
  const Later = createParamDecorator(async (value: string) => value);
  const Broken = createParamDecorator(() => Promise.reject(new ConflictError()));

  @Controller()
  class NotesController {
    @Post('/notes/:id')
    save(@Later('x') later: string, @Body() _note: NoteDto, @Param('id') id: number) {
      if (id === 0) throw new ConflictError();
      return later;
    }
    @Get('/none') none() {}
    @Get('/gap') gap(@Query('a') _a: string, _b = 1, @Query('c', { type: z.coerce.number() }) _c: unknown, _d = 2) {}
    @Get('/broken') broken(@Query('a') _a: string, @Broken() _b: unknown) {}
    @Get('/cached/:id') @Cache({ ttl: 60_000 }) cached(
      @Param('id') _id: number,
      @Headers('x-a') _a: string,
      @Ctx() ctx: Context,
    ) {
      return ctx.args!.slice(0, 2);
    }
    @Mount('/mounted') mounted(@Query('a') _a: number) {}
  }
  const notes = { controllers: [NotesController] };
  const save = (id: unknown, payload: object = { text: 'hi' }) => ({
    method: 'POST' as const,
    url: `/notes/${id}`,
    payload,
  });

  test('holds the converted values in the order of the parameters', async () => {
    const { app, seen } = await audited(notes);
    await app.inject(save(7));
    expect(seen).toEqual(succeeded(['x', { text: 'hi' }, 7]));
    const args = seen[1]![1] as unknown[];
    expect(args[1]).toBeInstanceOf(NoteDto);
    expect(Object.isFrozen(args)).toBe(true);
  });

  test('reaches the error hooks when the handler throws', async () => {
    const { app, seen } = await audited(notes);
    expect((await app.inject(save(0))).statusCode).toBe(409);
    expect(seen).toEqual(failed(['x', { text: 'hi' }, 0]));
  });

  test.each([
    ['a parameter is refused', save('seven'), 400],
    ['the body is refused', save(7, { text: 1 }), 400],
    ['a custom decorator fails', { url: '/broken?a=1' }, 409],
    ['no route matches', { url: '/missing' }, 404],
    ['the method is not allowed', { url: '/notes/7' }, 405],
  ])('is undefined when %s', async (_, request, status) => {
    const { app, seen } = await audited(notes);
    expect((await app.inject(request)).statusCode).toBe(status);
    expect(seen).toEqual(failed(undefined));
  });

  test.each([
    ['a method without parameters', '/none', []],
    ['a function route', '/function', []],
    ["a module's mount", '/mount/below', []],
    ['a mounted method', '/mounted/below?a=1', [1]],
    ['parameters with defaults, and a schema', '/gap?a=1&c=3', ['1', undefined, 3]],
  ])('of %s', async (_, url, args) => {
    const handler = () => 'done';
    const { app, seen } = await audited({
      ...notes,
      routes: [{ method: 'GET', path: '/function', handler }],
      mounts: [{ path: '/mount', handler }],
    });
    await app.inject(url);
    expect(seen).toStrictEqual(succeeded(args));
  });

  test('leaves out a controller that is made for the request', async () => {
    @Controller()
    @Injectable({ scope: 'request' })
    class ScopedController {
      @Get('/one') one(@Query('a') _a: number) {}
      @Get('/none') none() {}
    }
    const { app, seen } = await audited({ controllers: [ScopedController] });
    await app.inject('/one?a=1');
    await app.inject('/none');
    expect(seen).toStrictEqual([...succeeded([1]), ...succeeded([])]);
  });

  test('is undefined for a cache hit, and a cached handler that reads it keeps its clients apart', async () => {
    const { app, seen } = await audited(notes);
    const get = async (a: string) => (await app.inject({ url: '/cached/1', headers: { 'x-a': a } })).json();
    expect([await get('a'), await get('b'), await get('a')]).toEqual([
      [1, 'a'],
      [1, 'b'],
      [1, 'a'],
    ]);
    const after = seen.filter(([hook]) => hook === 'after').map(([, args]) => (args as unknown[] | undefined)?.length);
    expect(after).toEqual([3, 3, undefined]);
  });

  test('reaches onError after a timeout, unless binding had not finished', async () => {
    const never = gate();
    const Slow = createParamDecorator(() => never.opened);
    @Controller()
    @Timeout(5)
    class SlowController {
      @Get('/handler') handler(@Query('a') _a: number) {
        return never.opened;
      }
      @Get('/binding') binding(@Query('a') _a: number, @Slow() _slow: unknown) {}
    }
    const { app, seen } = await audited({ controllers: [SlowController] });
    for (const path of ['/handler', '/binding']) expect((await app.inject(`${path}?a=1`)).statusCode).toBe(503);
    never.open();
    expect(seen.filter(([hook]) => hook === 'onError').map(([, args]) => args)).toEqual([[1], undefined]);
  });

  test('starts afresh when an interceptor calls next again', async () => {
    let count = 0;
    const Count = createParamDecorator(() => (++count === 4 ? Promise.reject(new ConflictError()) : count));
    @Controller()
    class FlakyController {
      @Get() get(@Count() attempt: number) {
        if (attempt !== 2) throw new ConflictError();
      }
    }
    const retry: InterceptorFunction = (_, next) => next().catch(next);
    const { app, seen } = await audited({ controllers: [FlakyController], interceptors: [retry] });
    await app.inject('/');
    expect(seen.splice(0)).toEqual([...failed([1]).slice(0, 2), ...succeeded([2])]);
    await app.inject('/');
    expect(seen).toEqual([...failed([3]).slice(0, 2), ...failed(undefined)]);
  });

  test("holds each attempt's own transaction", async () => {
    const handles: unknown[] = [];
    @Controller()
    @Transactional({ retries: 1 })
    class TransfersController {
      @Post('/:id') move(@Tx() tx: unknown, @Param('id') _id: number) {
        if (handles.push(tx) === 1) throw Object.assign(new Error('could not serialize access'), { code: '40001' });
      }
      @Get() alone(@Tx() tx: unknown) {
        handles.push(tx);
      }
    }
    const providers = [{ provide: TransactionFactory, useValue: recordingTransactions() }];
    const { app, seen } = await audited({ controllers: [TransfersController], providers });
    await app.inject({ method: 'POST', url: '/5' });
    await app.inject('/');
    const shown = seen.map(([hook, args]) => [
      hook,
      (args as unknown[] | undefined)?.map((one) => (handles.includes(one) ? `tx ${handles.indexOf(one)}` : one)),
    ]);
    expect(shown).toEqual([...failed(['tx 0', 5]).slice(0, 2), ...succeeded(['tx 1', 5]), ...succeeded(['tx 2'])]);
  });
});

describe('route.args', () => {
  const routesOf = (options: ModuleOptions) => inspectModule(rootOf(options)).routes;

  test('gives the source, the name and the type of every kind of parameter', () => {
    const PORT = token<number>('port');
    const Custom = createParamDecorator(() => 1);
    const Size = z.object({ size: z.string() });
    @Controller()
    class EveryController {
      @Post('/:id')
      sent(
        @Param('id') _id: number,
        @Query('tag', { type: [String] }) _tags: string[],
        @Query({ type: Size }) _query: unknown,
        @Headers('If-Match') _version: string,
        @Cookie('theme') _theme: string,
        _gap = 1,
        @Body() _note: NoteDto,
        @RawBody() _bytes: Buffer,
      ) {}
      @Get('/more')
      more(@Input() _input: NoteDto, @Page() _page: unknown, @Encoded({ name: 'q', type: NoteDto }) _q: unknown) {}
      @Post('/files')
      files(@UploadedFile('one') _one: unknown, @UploadedFiles('many') _many: unknown[]) {}
      @Get('/given')
      @Transactional()
      given(
        @Ctx() _ctx: Context,
        @Req() _request: unknown,
        @Res() _response: unknown,
        @Ip() _ip: string,
        @User('id') _user: number,
        @Session() _session: unknown,
        @Tx() _tx: unknown,
        @Inject(PORT) _port: number,
        @Custom() _custom: boolean,
      ) {}
    }
    const routes = routesOf({
      controllers: [EveryController],
      interceptors: [(_, next) => next()],
      providers: [
        { provide: PORT, useValue: 1 },
        { provide: TransactionFactory, useValue: recordingTransactions() },
      ],
    });
    expect(routes.map(({ args }) => args.map(({ source, name, type }) => [source, name, type]))).toEqual([
      [
        ['path', 'id', Number],
        ['query', 'tag', [String]],
        ['query', undefined, Size],
        ['header', 'If-Match', String],
        ['cookie', 'theme', String],
        ['none', undefined, undefined],
        ['body', undefined, NoteDto],
        ['raw-body', undefined, Buffer],
      ],
      [
        ['input', undefined, NoteDto],
        ['page', undefined, Object],
        ['encoded', 'q', NoteDto],
      ],
      [
        ['file', 'one', Object],
        ['files', 'many', Array],
      ],
      [
        ['context', undefined, Context],
        ['request', undefined, Object],
        ['response', undefined, Object],
        ['ip', undefined, String],
        ['user', 'id', Number],
        ['session', undefined, Object],
        ['transaction', undefined, Object],
        ['inject', 'port', Number],
        ['custom', undefined, Boolean],
      ],
    ]);
    expect(routes.flatMap(({ args, tags }) => [args, tags, ...args]).every(Object.isFrozen)).toBe(true);
  });

  test('is there for appliesTo, with the tags, and is empty where there is no method', async () => {
    class Base {
      @Post() save(@Body() _note: NoteDto) {}
    }
    @Controller()
    class NotesController extends Base {}
    const asked: unknown[] = [];
    const audit = defineInterceptor({
      name: 'audit',
      appliesTo: ({ kind, args, tags }) => asked.push([kind, args, tags]) > 0,
      after() {},
    });
    const handler = () => 'done';
    await build({
      controllers: [NotesController],
      routes: [{ method: 'GET', path: '/function', handler }],
      mounts: [{ path: '/mount', handler }],
      interceptors: [audit],
    });
    expect(asked).toEqual([
      ['route', [{ source: 'body', name: undefined, type: NoteDto }], ['Notes']],
      ['route', [], []],
      ['mount', [], []],
      ['unmatched', [], []],
    ]);
  });

  test('can be sent as JSON, whatever the schema', async () => {
    const Tree = z.object({
      name: z.string().regex(/^\w+$/),
      get children() {
        return z.array(Tree);
      },
    });
    @Controller()
    class TreesController {
      @Post() plant(@Body('tree', { type: Tree }) _tree: unknown, @Ctx() ctx: Context) {
        return ctx.route;
      }
    }
    const { app } = await build({ controllers: [TreesController] });
    const response = await app.inject({ method: 'POST', url: '/', payload: { tree: { name: 'oak', children: [] } } });
    const args = [{ source: 'body', name: 'tree' }, { source: 'context' }];
    expect(response.json().args).toEqual(args);
    expect(JSON.parse(JSON.stringify(app.routes))[0].args).toEqual(args);
  });
});

describe('route.tags', () => {
  test('are those of the OpenAPI operation', () => {
    @Describe({ tags: ['Base'] })
    class Base {
      @Get('/inherited') @Describe({ tags: ['Old'] }) inherited() {}
      @Get('/replaced') @Describe({ tags: ['Old'] }) replaced() {}
    }
    @Controller()
    @Describe({ summary: 'Says nothing of tags' })
    class DerivedController extends Base {
      @Describe({ tags: ['New', 'Newer'] }) override replaced() {}
      @Get('/shared') @Describe({ summary: 'Nor does this' }) shared() {}
      @Get('/emptied') @Describe({ tags: [] }) emptied() {}
      @Get('/unset') @Describe({ tags: undefined }) unset() {}
      @Get('/twice') @Describe({ tags: ['First'] }) @Describe({ tags: ['Second'] }) twice() {}
    }
    @Controller()
    class UsersController {
      @Get('/named') named() {}
    }
    const root = rootOf({
      controllers: [DerivedController, UsersController],
      routes: [{ method: 'GET', path: '/function', handler: () => 'done' }],
    });
    const expected = {
      '/inherited': ['Old'],
      '/replaced': ['New', 'Newer'],
      '/shared': ['Base'],
      '/emptied': [],
      '/unset': [],
      '/twice': ['Second'],
      '/named': ['Users'],
      '/function': [],
    };
    expect(Object.fromEntries(inspectModule(root).routes.map(({ path, tags }) => [path, tags]))).toEqual(expected);
    const paths: Record<string, any> = openApiDocument(root, { title: 'Tags', version: '1' }).paths;
    expect(Object.fromEntries(Object.entries(paths).map(([path, { get }]) => [path, get.tags ?? []]))).toEqual(
      expected,
    );
  });

  test("are on a hidden route too, and leave the user's list unfrozen", () => {
    const tags = ['Internal'];
    @Controller()
    class JobsController {
      @Get() @Describe({ tags, hidden: true }) list() {}
    }
    expect(inspectModule(rootOf({ controllers: [JobsController] })).routes[0]!.tags).toEqual(['Internal']);
    expect(Object.isFrozen(tags)).toBe(false);
  });
});

describe('runInterceptor', () => {
  const report: InterceptorFunction = async (ctx, next) => {
    const before = ctx.args ?? null;
    await next();
    const { args, route, user, response } = ctx;
    response.body = {
      before,
      args,
      described: route.args,
      tags: route.tags,
      meta: route.meta,
      user,
      got: response.body,
    };
  };

  test('binds no arguments by default', async () => {
    expect((await runInterceptor(report)).json()).toEqual({
      before: null,
      args: [],
      described: [],
      tags: [],
      meta: {},
    });
  });

  test('binds the given arguments, and otherwise answers alike', async () => {
    const request = { method: 'POST' as const, url: '/a/b', payload: { n: 1 }, user: 'ann', meta: { m: 1 } };
    const given = { args: [7, 'x'], routeArgs: [{ source: 'path' as const, name: 'id' }], tags: ['Notes'] };
    const plain = await runInterceptor(report, request, (ctx) => ctx.body());
    const bound = await runInterceptor(report, { ...request, ...given }, (ctx) => ctx.body());
    expect(bound.statusCode).toBe(plain.statusCode);
    expect(bound.json()).toEqual({
      before: null,
      args: [7, 'x'],
      described: [{ source: 'path', name: 'id' }, { source: 'custom' }],
      tags: ['Notes'],
      meta: { m: 1 },
      user: 'ann',
      got: { n: 1 },
    });
  });

  test.each([
    [{}, [false, '127.0.0.1', false]],
    [{ viaTrustedProxy: false }, [false, '127.0.0.1', false]],
    [{ viaTrustedProxy: true }, [true, '203.0.113.9', true]],
    [{ viaTrustedProxy: true, remoteAddress: '10.0.0.1' }, [true, '203.0.113.9', true]],
    [{ viaTrustedProxy: true, remoteAddress: '::ffff:10.0.0.1' }, [true, '203.0.113.9', true]],
  ])('believes forwarded headers only from a trusted proxy: %j', async (options, expected) => {
    const headers = { 'x-forwarded-for': '203.0.113.9', 'x-forwarded-proto': 'https' };
    const peer: InterceptorFunction = (ctx) => void ctx.response.json([ctx.viaTrustedProxy, ctx.ip, ctx.secure]);
    expect((await runInterceptor(peer, { headers, ...options })).json()).toEqual(expected);
  });
});

test('a subclass of Context need not declare args or viaTrustedProxy', () => {
  class Fake extends Context {
    declare method: never;
    declare url: never;
    declare path: never;
    declare params: never;
    declare query: never;
    declare headers: never;
    declare cookies: never;
    declare ip: never;
    declare secure: never;
    declare id: never;
    declare log: never;
    declare signal: never;
    declare route: never;
    declare user: never;
    declare transaction: never;
    declare request: never;
    declare response: never;
    get = () => undefined;
    set = () => undefined;
    body = async () => undefined;
    rawBody = async () => Buffer.alloc(0);
  }
  const { args, viaTrustedProxy } = new Fake();
  expect([args, viaTrustedProxy]).toEqual([undefined, false]);
});

test("ctx.args holds a decorator's default, and not the parameter's own", async () => {
  @Controller()
  class Roles {
    @Get() get(@Query('own') own: string = 'a', @Query('given', { default: 'b' }) given: string) {
      return [own, given];
    }
  }
  let args: unknown;
  const interceptors = [defineInterceptor({ name: 'audit', after: (ctx) => (args = ctx.args) })];
  const { app } = await build({ controllers: [Roles], interceptors });
  expect((await app.inject('/')).json()).toEqual(['a', 'b']);
  expect(args).toEqual([undefined, 'b']);
});
