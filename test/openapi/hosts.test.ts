import { Controller, Get, Host, Module, Param, Query, type App } from 'holdfast';
import { openapi, openApiDocument } from 'holdfast/openapi';
import { build, problemsOf, rootOf } from '../support/app';
import { INFO, validate } from './support';

@Controller()
class Pages {
  @Get('/users/:id') @Host(':tenant.example.com') user(@Param('tenant') _tenant: string, @Param('id') _id: number) {}
  @Get('/') home() {}
  @Get('/') @Host('admin.example.com') dashboard(@Query('tab') _tab: string) {}
  @Get('/stats') @Host('http://stats.internal:9000') stats() {}
}

const root = rootOf({ controllers: [Pages] });
const served = async (app: App, headers: Record<string, string> = {}, url = '/openapi.json') =>
  (await app.inject({ url, headers })).json();

test("a route's host is its operation's server, and the host's parameters are that server's variables", () => {
  const document = openApiDocument(root, INFO);
  expect(document.paths['/users/{id}']!.get).toMatchObject({
    servers: [{ url: 'https://{tenant}.example.com', variables: { tenant: { default: 'tenant' } } }],
    parameters: [{ name: 'id', in: 'path' }],
  });
  expect(document.paths['/stats']!.get!.servers).toEqual([{ url: 'http://stats.internal:9000' }]);
  expect(validate(document)).toEqual({ status: 0, stderr: '' });
});

test('no operation is lost where hosts share a path', () => {
  expect(openApiDocument(root, INFO).paths['/']!.get).toMatchObject({
    operationId: 'Pages_home',
    description: expect.stringContaining('answers this method and path on `admin.example.com`'),
    'x-other-hosts': [
      {
        operationId: 'Pages_dashboard',
        servers: [{ url: 'https://admin.example.com' }],
        parameters: [{ name: 'tab' }],
      },
    ],
  });
  @Module({ routes: [{ method: 'GET', path: '/', handler: () => '' }] })
  class Shared {}
  const children = ['a.test', 'b.test'].map((host) => {
    @Module({ host, children: [Shared] })
    class OnHost {}
    return OnHost;
  });
  const { get } = openApiDocument(rootOf({ children }), INFO).paths['/']!;
  expect([get!.servers, get!['x-other-hosts']]).toEqual([
    [{ url: 'https://a.test' }, { url: 'https://b.test' }],
    undefined,
  ]);
});

test('the option `host` describes what one host has', () => {
  const document = openApiDocument(root, {
    ...INFO,
    host: 'Admin.example.com',
    servers: ['https://example.com/shop/'],
  });
  expect(Object.keys(document.paths)).toEqual(['/users/{id}', '/']);
  expect(document.paths['/']!.get).toMatchObject({
    operationId: 'Pages_dashboard',
    servers: [{ url: 'https://admin.example.com/shop' }],
  });
  expect(JSON.stringify(document)).not.toContain('x-other-hosts');
});

test.each([
  ['admin.test', '/items/{sku}', { url: 'https://admin.test' }],
  ['https://admin.test:8443', '/items/{sku}', { url: 'https://admin.test' }],
  ['acme.test', '/items/{id}', { url: 'https://{tenant}.test', variables: { tenant: { default: 'acme' } } }],
  [':admin.test', '/items/{id}', { url: 'https://{tenant}.test', variables: { tenant: { default: 'tenant' } } }],
])('with the host %s, the document owes nothing to the routes that it replaces', (host, path, server) => {
  const route = (host: string, path: string) => ({ method: 'GET', host, path, handler: () => '' });
  const routes = [route(':tenant.test', '/items/:id'), route('admin.test', '/items/:sku')];
  const { paths } = openApiDocument(rootOf({ routes }), { ...INFO, host });
  expect([Object.keys(paths), paths[path]?.get?.servers]).toEqual([[path], [server]]);
});

test('a `host` that no route has is refused', async () => {
  expect(await problemsOf(root, { plugins: [openapi({ ...INFO, host: 'admin.example.org' })] })).toEqual([
    { code: 'INVALID_OPTION', message: expect.stringContaining("no route has the host 'admin.example.org'") },
  ]);
});

test('the served document suits the host that asks, and the page may connect to every host', async () => {
  const { app } = await build(root, { basePath: '/shop', plugins: [openapi(INFO)] });
  const onAdmin = await served(app, { host: 'admin.example.com' });
  expect(onAdmin.paths['/'].get).toMatchObject({
    operationId: 'Pages_dashboard',
    'x-other-hosts': [{ operationId: 'Pages_home' }],
  });
  expect(onAdmin.paths['/users/{id}'].get.servers).toEqual([
    { url: 'https://{tenant}.example.com/shop', variables: { tenant: { default: 'admin' } } },
  ]);
  expect((await served(app)).paths['/'].get.operationId).toBe('Pages_home');
  expect((await app.inject('/docs')).headers['content-security-policy']).toContain(
    "connect-src 'self' https://*.example.com https://admin.example.com http://stats.internal:9000;",
  );
  expect(
    await problemsOf(
      { routes: [{ method: 'GET', path: '/docs', host: 'a.test', handler: () => '' }] },
      { plugins: [openapi(INFO)] },
    ),
  ).toEqual([]);
});

test("the served document's server is the prefix, unless `servers` names others", async () => {
  const clientIp = { trustedProxies: ['loopback'] };
  const inner = await build({}, { plugins: [openapi(INFO)] });
  const { app } = await build(
    { mounts: [{ path: '/in', handler: inner.app }] },
    { clientIp, plugins: [openapi(INFO)] },
  );
  const prefixed = { 'x-forwarded-prefix': '/shop' };
  expect((await served(app, prefixed)).servers).toEqual([{ url: '/shop' }]);
  expect((await served(app)).servers).toBeUndefined();
  expect((await served(app, prefixed, '/in/openapi.json')).servers).toEqual([{ url: '/shop/in' }]);
  const named = await build({}, { basePath: '/shop', plugins: [openapi({ ...INFO, servers: ['/api'] })] });
  expect((await served(named.app)).servers).toEqual([{ url: '/api' }]);
});
