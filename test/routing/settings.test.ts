import {
  applyDecorators,
  Auth,
  Authorize,
  BodyLimit,
  Controller,
  Get,
  inspectModule,
  Meta,
  Module,
  Timeout,
  UseInterceptors,
  type InterceptorFunction,
} from 'holdfast';
import { problemsOf, rootOf } from '../support/app';

const named = (name: string): InterceptorFunction =>
  Object.defineProperty((_ctx, next) => next(), 'name', { value: name });
const authenticator = { authenticate: () => 'user' };

test('the nearest setting wins, lists add up outermost first, and false switches one off', () => {
  @Controller()
  @Timeout(300)
  @UseInterceptors(named('controller'))
  @Meta('a', 'controller')
  class Things {
    @Get('/inherits') inherits() {}
    @UseInterceptors(named('first'))
    @Get('/own')
    @UseInterceptors(named('second'))
    @Timeout(400)
    @Meta('b', 'method')
    own() {}
    @UseInterceptors(named('only')) @Get('/off') @UseInterceptors(false) @Timeout(false) @BodyLimit(false) off() {}
  }
  @Module({ controllers: [Things], timeout: 200, interceptors: [named('module')] })
  class Child {}
  const { routes } = inspectModule(
    rootOf({
      children: [Child],
      timeout: 100,
      bodyLimit: 9,
      interceptors: [named('root')],
      meta: { a: 'root', b: 'root' },
    }),
  );
  expect(routes).toMatchObject([
    {
      timeout: 300,
      bodyLimit: 9,
      meta: { a: 'controller', b: 'root' },
      chain: ['buffering', 'errors', 'timeout', 'root', 'module', 'controller'],
    },
    {
      timeout: 400,
      meta: { b: 'method' },
      chain: ['buffering', 'errors', 'timeout', 'root', 'module', 'controller', 'first', 'second'],
    },
    { timeout: false, bodyLimit: 1024 * 1024, chain: ['buffering', 'errors', 'only'] },
  ]);
});

test('applyDecorators bundles decorators in the order they are written', () => {
  const Bundle = () => applyDecorators(Get('/x'), UseInterceptors(named('a')), UseInterceptors(named('b')));
  @applyDecorators(Controller('/c'), Meta('k', 1))
  class Things {
    @Bundle() get() {}
  }
  expect(inspectModule(rootOf({ controllers: [Things] })).routes).toMatchObject([
    { path: '/c/x', meta: { k: 1 }, chain: ['buffering', 'errors', 'a', 'b'] },
  ]);
});

test("authorize implies 'required'; a nearer 'none' opens the route, and 'optional' is refused", async () => {
  @Controller()
  @Authorize(() => true)
  class Things {
    @Get('/closed') closed() {}
    @Get('/open') @Auth('none') open() {}
  }
  const { routes } = inspectModule(rootOf({ controllers: [Things], authenticator, auth: 'optional' }));
  expect(routes.map(({ auth, authorize }) => [auth, authorize.length])).toEqual([
    ['required', 1],
    ['none', 0],
  ]);
  const route = { method: 'GET', path: '/', handler: () => 1 };
  for (const own of [{ auth: 'optional' }, { auth: 'none', authorize: () => true }] as const) {
    const problems = await problemsOf({ authenticator, authorize: () => true, routes: [{ ...route, ...own }] });
    expect(problems).toEqual([{ code: 'INVALID_SETTING', message: expect.stringContaining('needs a user') }]);
  }
});

test('all mistakes are reported at once, each with its place and its fix', async () => {
  @Controller()
  class Things {
    @Get('/a') @Timeout(1) @Timeout(2) twice() {}
    @Get('/b') @BodyLimit('1mb' as any) text() {}
  }
  class Plain {}
  const problems = await problemsOf(
    { controllers: [Things, Plain], timeOut: 5 } as any,
    { timeout: 5, router: { trailingSlash: 'keep' }, exposeError: true } as any,
  );
  expect(problems.map(({ code, message }) => `[${code}] ${message}`)).toEqual([
    "[INVALID_OPTION] createApp: 'timeout' is a route setting.\n  Move it to the root @Module.",
    "[INVALID_OPTION] createApp: 'exposeError' is not a known key.\n  Did you mean 'exposeErrors'?",
    "[INVALID_OPTION] router: 'trailingSlash' cannot be 'keep'.\n  Give one of 'redirect', 'ignore', 'strict'.",
    "[INVALID_MODULE] AppModule: 'timeOut' is not a known key.\n  Did you mean 'timeout'?",
    "[INVALID_SETTING] Things.twice: 'timeout' is set twice.\n  Keep one of the two decorators.",
    "[INVALID_SETTING] Things.text: 'bodyLimit' cannot be '1mb'.\n  Give a whole number of bytes, or false.",
    '[INVALID_CONTROLLER] Plain: it is among the controllers of AppModule but has no @Controller().\n  Add the decorator, or move the class to providers.',
  ]);
});
