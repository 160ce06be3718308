import {
  bearerAuth,
  inspectModule,
  type AppOptions,
  type Context,
  type InterceptorFunction,
  type ModuleOptions,
  type RateLimitOptions,
  type RouteSettings,
} from 'holdfast';
import { sessions } from 'holdfast/web';
import { build, rootOf } from '../support/app';

const limited = (by: RateLimitOptions['by'] = 'user') => ({ rateLimit: { limit: 1, window: 60_000, by } });
const route = (path: string, settings: RouteSettings = {}) => ({
  method: 'GET',
  path,
  handler: () => 'a',
  ...settings,
});
const findUser: InterceptorFunction = (ctx, next) => ((ctx.user = ctx.headers.who), next());
const authenticator = bearerAuth({ verify: (name) => name });
const closed = route('/closed', { auth: 'required', authenticator });
const codesOf = (root: ModuleOptions, options?: AppOptions) =>
  inspectModule(rootOf(root), options).warnings.map(({ code }) => code);

it.each<[string, ModuleOptions]>([
  ['an interceptor finds the user', { ...limited(), interceptors: [findUser], routes: [route('/a'), route('/b')] }],
  ['nothing finds the user', { ...limited(), routes: [route('/a')] }],
  ['no route asks the authenticator', { ...limited(), authenticator, routes: [route('/a')] }],
  ['it is written on an open route', { authenticator, routes: [closed, route('/a', limited())] }],
  [
    "only another module's routes authenticate",
    { routes: [closed], children: [rootOf({ ...limited(), interceptors: [findUser], routes: [route('/a')] })] },
  ],
])('a limit by user is warned of when %s', (_, root) => expect(codesOf(root)).toEqual(['UNIDENTIFIED_USER']));

it.each<[string, ModuleOptions]>([
  ['a route authenticates', { ...limited(), authenticator, auth: 'optional', routes: [route('/a')] }],
  ['an open route inherits it', { ...limited(), interceptors: [findUser], routes: [route('/a'), closed] }],
  [
    'an open module has it',
    { authenticator, routes: [closed], children: [rootOf({ ...limited(), routes: [route('/a')] })] },
  ],
  ['it goes by address', { ...limited('ip'), interceptors: [findUser], routes: [route('/a')] }],
])('a limit is not warned of when %s', (_, root) => expect(codesOf(root)).toEqual([]));

it.each<[RateLimitOptions['by'], number]>([
  [(ctx) => ctx.user as string, 1],
  [async (c) => (c.user as { id: string } | undefined)?.id, 1],
  [({ ip, user }) => (user as string | undefined) ?? ip, 1],
  [
    function whose(ctx: Context) {
      return String(ctx.user);
    },
    1,
  ],
  [(ctx) => ctx.params.user, 0],
  [({ params: { user } }) => user, 0],
  [(ctx) => String(ctx.headers['x-user']), 0],
])('the function %s gets %d warnings', (by, count) => {
  expect(codesOf({ routes: [route('/a', limited(by))] })).toHaveLength(count);
});

it("a plugin's outer interceptor can find the user in time, and those of sessions do not", async () => {
  const root = { ...limited(), routes: [route('/a')] };
  const { app } = await build(root, { strict: true, plugins: [{ name: 'users', outerInterceptors: [findUser] }] });
  for (const who of ['ann', 'bob']) expect((await app.inject({ url: '/a', headers: { who } })).statusCode).toBe(200);
  const plugins = [sessions({ keys: ['a key that is long enough for these tests'] })];
  expect(codesOf(root, { plugins })).toEqual(['UNIDENTIFIED_USER']);
});
