import { apiKeyAuth, type Context } from 'holdfast';
import { cors } from 'holdfast/web';
import { build, rawRequest, start } from '../support/app';

const get = (path: string, handler: (ctx: Context) => unknown = () => 'ok') => ({ method: 'GET', path, handler });
const routes = [get('/reset/:token'), get('/reset/help'), get('/dl/*signature'), get('/users/:id')];

test.each([
  ['POST /reset/S3CRET', '/reset/[redacted]'],
  ['OPTIONS /reset/S3CRET', '/reset/[redacted]'],
  ['GET /reset/S3CRET/', '/reset/[redacted]/'],
  ['GET /reset/S3CRET/more', '/reset/[redacted]/more'],
  ['GET //reset/./S3CRET', '//reset/./[redacted]'],
  ['GET /a/../reset//S3CRET', '/a/../reset//[redacted]'],
  ['GET /RESET/S3CRET', '/RESET/[redacted]'],
  ['POST /%72eset/S3CRET', '/%72eset/[redacted]'],
  ['GET /reset%2FS3CRET', '/reset%2F[redacted]'],
  ['GET /reset/S3CRET%ff', '/reset/[redacted]'],
  ['GET /api/reset/S3CRET', '/api/reset/[redacted]'],
  ['PUT http://a.test/reset/S3CRET?a=1', 'http://a.test/reset/[redacted]?a=1'],
  ['POST /dl/S3CRET/S3CRET', '/dl/[redacted]/[redacted]'],
  ['POST /plain/S3CRET', '/plain/[redacted]'],
  ['GET /users/7?next=%2Freset%2FS3CRET', '/users/7?next=[redacted]'],
  ['GET /reset/help', '/reset/help'],
  ['POST /users/7', '/users/7'],
])('%s is logged as %s', async (line, shown) => {
  const { url, logs } = await start({ routes }, { configure: (fastify) => fastify.get('/plain/:token', () => 'ok') });
  await rawRequest(url, `${line} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n`);
  expect(logs.find(({ msg }) => msg === 'request').url).toBe(shown);
  expect(JSON.stringify(logs)).not.toContain('S3CRET');
});

test('a preflight, a refusing hook, a catch-all mount and a message keep the token out too', async () => {
  const fail = (ctx: Context) => {
    ctx.log.info({ req: ctx.request, headers: { referer: `https://a.test${ctx.url}` } }, `at ${ctx.path}`);
    throw new Error(`Cannot serve "${ctx.url}".`);
  };
  const { app, logs } = await build(
    { routes, mounts: [{ path: '/', handler: fail }] },
    {
      plugins: [cors({ origins: ['https://a.test'] })],
      configure: (fastify) =>
        fastify.addHook('onRequest', async ({ method }, reply) => (method === 'PUT' ? reply.code(403).send() : null)),
    },
  );
  const headers = { origin: 'https://a.test', 'access-control-request-method': 'GET' };
  for (const method of ['OPTIONS', 'PUT', 'POST'] as const) await app.inject({ method, url: '/reset/S3CRET', headers });
  expect(logs.filter(({ msg }) => msg === 'request').map(({ status }) => status)).toEqual([204, 403, 500]);
  expect(logs.at(-1).err.message).toBe('Cannot serve "/reset/[redacted]".');
  expect(JSON.stringify(logs)).not.toContain('S3CRET');
});

test("apps that are mounted in one another know each other's secrets", async () => {
  const keyIn = (query: string) => apiKeyAuth({ query, verify: () => true });
  const inner = await build({ routes, authenticator: keyIn('i') });
  const middle = await build({ mounts: [{ path: '/b', handler: inner.app }] });
  const outer = await build({ mounts: [{ path: '/a', handler: middle.app }], authenticator: keyIn('o') });
  await outer.app.inject('/a/b/reset/S3CRET?i=S3CRET&o=S3CRET');
  const urls = [outer, middle, inner].map(({ logs }) => logs.at(-1).url);
  expect(urls).toEqual(['/a/b', '/b', ''].map((prefix) => `${prefix}/reset/[redacted]?i=[redacted]&o=[redacted]`));
});
