import { inspectModule, type AppOptions, type Plugin } from 'holdfast';
import { cors, securityHeaders } from 'holdfast/web';
import { build, problemsOf, rootOf } from '../support/app';

const routes = [{ method: 'POST', path: '/', handler: () => 'ok' }] as const;
const warned = (options: object, module = {}) =>
  inspectModule(rootOf({ routes, ...module }), options as AppOptions).warnings.map(
    ({ code, message }) => `${code} ${message}`,
  );
const one = (text: string) => [expect.stringMatching(new RegExp(`^IGNORED_OPTION .*${text}`, 's'))];

describe('a plugin', () => {
  test.each([
    [{ setUp() {} }, "'setup'"],
    [{ setpu() {} }, "'setup'"],
    [{ register() {} }, "'setup'"],
    [{ setup() {}, interceptor: [() => {}] }, "'interceptors'"],
    [{ setup() {}, outerInterceptor: () => {} }, "'outerInterceptors'"],
    [{ provider: [] }, "'providers'"],
    [{ checks: () => [] }, "'check'"],
    [{ setup() {}, onDispose() {} }, "'onClose' hook"],
    [{ middleware: [() => {}] }, 'Use one of'],
  ])('with the keys of %p gets a warning', (keys, fix) => {
    expect(warned({ plugins: [{ name: 'p', ...keys }] })).toEqual(one(fix));
  });

  test('may keep state and methods of its own', () => {
    class Counter implements Plugin {
      name = 'counter';
      checks = 0;
      provider = 'aws';
      seen: string[] = [];
      setup() {
        this.teardown();
      }
      teardown() {}
      reset() {}
    }
    const literal = { name: 'literal', state: {}, hits: [], setup() {} };
    expect(warned({ plugins: [new Counter(), literal, cors({ origins: '*' }), securityHeaders()] })).toEqual([]);
  });

  test('that is a class with a misspelt method gets a warning', () => {
    class Slow {
      name = 'slow';
      setUp() {}
    }
    expect(warned({ plugins: [new Slow()] })).toEqual(one("'setup'"));
  });
});

test.each(
  Object.entries({
    bodyLimit: 10,
    onProtoPoisoning: 'ignore',
    onConstructorPoisoning: 'ignore',
    ajv: {},
    schemaController: {},
    schemaErrorFormatter: () => new Error(),
    serializerOpts: {},
    exposeHeadRoutes: false,
    caseSensitive: false,
    ignoreTrailingSlash: true,
    maxParamLength: 5,
    return503OnClosing: true,
    disableRequestLogging: true,
    requestIdLogLabel: 'id',
    keepAliveTimout: 5,
  }),
)("Fastify's %s gets a warning", (key, value) => {
  expect(warned({ fastify: { [key]: value } })).toEqual(one(`'${key}'`));
});

test('options that work get none, and slips in other objects get one', () => {
  const fastify = { keepAliveTimeout: 5, http2: true, routerOptions: { ignoreDuplicateSlashes: true } };
  expect(warned({ fastify, logger: { level: 'warn', redact: ['a'] } })).toEqual([]);
  expect(warned({ logger: { redcat: ['a'] } })).toEqual(one("'redact'"));
  expect(warned({ fastify: { routerOptions: { ignoreDuplicateSlash: true } } })).toEqual(one('Slashes'));
  expect(warned({}, { interceptors: [{ intercept() {}, appliesTo: () => false }] })).toEqual(one('defineInterceptor'));
});

describe('bodyLimit, where Fastify can be given routes', () => {
  const fastify = { bodyLimit: 10 };

  test('gets a warning if none takes a body', async () => {
    const options: AppOptions = { fastify, configure: (server) => server.get('/plain', () => 'ok') };
    const { logs } = await build({ routes }, options);
    expect(logs.filter(({ level }) => level === 40)).toMatchObject([{ code: 'IGNORED_OPTION' }]);
    expect(await problemsOf({ routes }, { ...options, strict: true })).toMatchObject([{ code: 'IGNORED_OPTION' }]);
  });

  test('limits a plain route, with no warning', async () => {
    const configure: AppOptions['configure'] = (server) => server.post('/plain', () => 'ok');
    const { app } = await build({ routes }, { fastify, configure, strict: true });
    expect((await app.inject({ method: 'POST', url: '/plain', payload: { a: 'long enough' } })).statusCode).toBe(413);
  });
});
