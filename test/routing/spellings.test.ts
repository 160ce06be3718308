import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bearerAuth, ForbiddenError, type AppOptions, type FunctionRoute, type ModuleOptions } from 'holdfast';
import { fromConnect, staticFiles } from 'holdfast/web';
import { problemsOf, rawRequest, start } from '../support/app';

const route = (path: string, method = 'GET', host?: string): FunctionRoute => ({
  method,
  path,
  host,
  handler: (ctx) => `${ctx.route.path} ${ctx.url} ${JSON.stringify(ctx.params)}`,
});

/** Sends a path as it is written, and gives the status with the `Location`, the `Allow` or the body. */
async function serve(root: ModuleOptions, options: AppOptions) {
  const { app, url, logs } = await start(root, options);
  const send = async (line: string, ...headers: string[]) => {
    const head = [`${line} HTTP/1.1`, 'connection: close', ...(headers.length > 0 ? headers : ['host: site.test'])];
    const text = await rawRequest(url, `${head.join('\r\n')}\r\n\r\n`);
    const status = text.slice(9, 12);
    const detail = /^(?:location|allow): (.*)/im.exec(text)?.[1] ?? (status < '300' ? text.split('\r\n\r\n')[1] : '');
    return `${status} ${detail}`.trim();
  };
  return { app, logs, send };
}

describe("caseSensitive: 'redirect'", () => {
  const routes = [
    route('/userProfiles/:id'),
    route('/userProfiles/me', 'POST'),
    route('/Über/:name.HTML'),
    route('/files/*rest'),
    route('/teams/'),
    route('/Admin', 'GET', 'admin.test'),
  ];
  const options: AppOptions = {
    router: { caseSensitive: 'redirect' },
    configure: (fastify) => fastify.get('/plain/:id/Edit', () => 'plain'),
  };

  test.each([
    ['GET /userProfiles/AbC', '200 /userProfiles/:id /userProfiles/AbC {"id":"AbC"}'],
    ['GET /USERPROFILES/AbC%2fD?Q=A', '301 /userProfiles/AbC%2fD?Q=A'],
    ['GET /userprofiles/ME', '301 /userProfiles/ME'],
    ['GET /userprofiles/%C4%B0x', '301 /userProfiles/%C4%B0x'],
    ['POST /userprofiles/ME', '308 /userProfiles/me'],
    ['DELETE /userprofiles/7', '308 /userProfiles/7'],
    ['DELETE /userProfiles/7', '405 GET, HEAD, OPTIONS'],
    ['GET /%C3%BCBER/Ab.html', '301 /%C3%9Cber/Ab.HTML'],
    ['GET /FILES/A/b', '301 /files/A/b'],
    ['GET //x/../TEAMS', '301 /teams/'],
    ['GET /PLAIN/Ab/edit', '301 /plain/Ab/Edit'],
    ['GET /MOUNT/Ab', '301 /mount/Ab'],
    ['GET /admin', '404'],
    ['GET /FILES/', '404'],
  ])('%s gets %s', async (line, expected) => {
    const { send } = await serve({ routes, mounts: [{ path: '/mount', handler: () => '' }] }, options);
    expect(await send(line)).toBe(expected);
  });

  test("follows a host's routes, the prefix and redirectStatus", async () => {
    const { send } = await serve(
      { routes },
      { basePath: '/Shop', router: { caseSensitive: 'redirect', redirectStatus: 302 } },
    );
    expect(await send('GET /admin/', 'host: admin.test')).toBe('302 /Shop/Admin');
  });

  test('two paths that differ only in case conflict', async () => {
    expect(await problemsOf({ routes: [route('/a'), route('/A')] }, options)).toMatchObject([
      { code: 'ROUTE_CONFLICT' },
    ]);
  });
});

describe("cleanPath: 'serve'", () => {
  const root: ModuleOptions = {
    authenticator: bearerAuth({ verify: () => false }),
    auth: false,
    routes: [route('/a/:id'), { ...route('/f/private/*'), auth: 'required' }],
    mounts: [{ path: '/f', handler: (ctx) => ctx.url }],
  };

  test.each([
    ['GET //a///7?q=//x/..', '200 /a/:id /a/7?q=//x/.. {"id":"7"}'],
    ['GET /x/%2E%2e/../a/./7', '200 /a/:id /a/7 {"id":"7"}'],
    ['GET http://site.test//a/7', '200 /a/:id /a/7 {"id":"7"}'],
    ['GET /f//b/../c', '200 /c'],
    ['GET /f/x/../private/s', '401'],
    ['POST //a/7', '405 GET, HEAD, OPTIONS'],
    ['GET //a/7/', '301 /a/7'],
    ['GET //evil.org/', '404'],
  ])('%s gets %s', async (line, expected) => {
    expect(await (await serve(root, { router: { cleanPath: 'serve' } })).send(line)).toBe(expected);
  });

  test('app.match cleans too', async () => {
    const { app } = await serve(root, { router: { cleanPath: 'serve' } });
    expect(app.match('GET', '//a/./7')?.params).toEqual({ id: '7' });
  });
});

describe('rewrite', () => {
  const routes = [route('/users/:id'), route('/v2/users/:id'), route('/reset/:token')];
  const rewrite: NonNullable<AppOptions['router']>['rewrite'] = (url, headers) => {
    if (headers['api-version'] === '2') return `/v2${url}`;
    if (url.startsWith('/r/')) return url.replace('/r/', '/reset/');
    return url.startsWith('/en/') ? url.slice(3) : undefined;
  };
  const V2 = ['host: site.test', 'api-version: 2'];

  test.each([
    ['GET /users/7', [], '200 /users/:id /users/7 {"id":"7"}'],
    ['GET /en/users/7?a=1', [], '200 /users/:id /users/7?a=1 {"id":"7"}'],
    ['GET /users/7', V2, '200 /v2/users/:id /v2/users/7 {"id":"7"}'],
    ['PUT /en/users/7', [], '405 GET, HEAD, OPTIONS'],
    ['GET /en/users/7/?a=1', [], '301 /en/users/7?a=1'],
    ['GET /en/USERS/Ab/', [], '301 /en/users/Ab'],
    ['GET /USERS/7', V2, '301 /users/7'],
    ['GET /en/users/7/', ['host: site.test', 'via: proxy'], '301 ../7'],
    ['GET /../users/7', V2, '301 /users/7'],
  ])('%s %j gets %s', async (line, headers, expected) => {
    const { send } = await serve({ routes }, { router: { rewrite, caseSensitive: 'redirect' } });
    expect(await send(line, ...headers)).toBe(expected);
  });

  test('Express middleware sees both URLs, and does not disturb a redirect', async () => {
    const seen: string[] = [];
    const middleware = fromConnect((request: any, _response, next) => {
      seen.push(request.originalUrl, request.url);
      next();
    });
    const { send } = await serve({ routes, interceptors: [middleware] }, { router: { rewrite } });
    expect([await send('GET /en/users/7/'), ...seen]).toEqual(['301 /en/users/7', '/en/users/7/', '/users/7/']);
  });

  test('gets the clean path, so that a client cannot climb out of what it adds', async () => {
    const { send } = await serve({ routes }, { router: { rewrite, cleanPath: 'serve' } });
    expect(await send('GET /../users/7', ...V2)).toBe('200 /v2/users/:id /v2/users/7 {"id":"7"}');
  });

  test('reaches app.match, redirects under a prefix and the log, and keeps the original URL', async () => {
    const more: FunctionRoute[] = [
      { method: 'GET', path: '/go', handler: (ctx) => ctx.response.redirect('/en/users/7') },
      { method: 'GET', path: '/sent', handler: (ctx) => ctx.request.originalUrl },
    ];
    const { app, send, logs } = await serve(
      { routes: [...routes, ...more] },
      { basePath: '/shop', router: { rewrite } },
    );
    expect(app.match('GET', '/en/users/7')?.params).toEqual({ id: '7' });
    expect([await send('GET /go'), await send('GET /en/sent?a')]).toEqual(['302 /shop/en/users/7', '200 /en/sent?a']);
    await send('GET /r/hunter2');
    expect(logs.at(-1).url).toBe('/reset/[redacted]');
  });

  test.each([
    [() => JSON.parse('{') as string, '500', 'JSON'],
    [() => Promise.reject(new Error()) as never, '500', 'it returned a promise'],
    [() => 'users/7', '500', 'no slash at its start'],
    [() => false as never, '500', 'it returned boolean'],
  ])('one that fails runs no route, and the server goes on (%#)', async (failing, status, message) => {
    const { send, logs } = await serve(
      { routes },
      { router: { rewrite: (url) => (url === '/users/7' ? failing() : url) } },
    );
    expect(await send('GET /users/7')).toBe(status);
    expect(logs.at(-1)).toMatchObject({ url: '/users/7', err: { message: expect.stringContaining(message) } });
    expect(await send('GET /users/8')).toContain('200');
  });

  test("an HttpError from it goes to the root module's onError", async () => {
    const refuse = (): never => {
      throw new ForbiddenError('No.');
    };
    const { app } = await serve({ routes, onError: (error) => error.message }, { router: { rewrite: refuse } });
    expect(await app.inject('/users/7')).toMatchObject({ statusCode: 403, body: 'No.' });
  });

  test('a folder of static files is redirected as the client knows it', async () => {
    const root = mkdtempSync(join(tmpdir(), 'holdfast-rewrite-'));
    mkdirSync(join(root, 'guide'));
    writeFileSync(join(root, 'guide/index.html'), 'guide');
    const rewrite = (url: string) => (url === '/' ? '/site/guide' : url.replace(/^\/manual/, '/site/guide'));
    try {
      const { send } = await serve(
        { mounts: [{ path: '/site', handler: staticFiles({ root }) }] },
        { router: { rewrite } },
      );
      expect([await send('GET /manual?a'), await send('GET /manual/'), await send('GET /')]).toEqual([
        '301 ./manual/?a',
        '200 guide',
        '200 guide',
      ]);
    } finally {
      rmSync(root, { recursive: true });
    }
  });

  test.each([
    [{ router: { rewrite: (async () => '/') as never } }, 'a function that is not async'],
    [{ router: { rewrite }, fastify: { rewriteUrl: () => '/' } }, "'rewriteUrl' cannot stand beside"],
    [{ router: { cleanPath: 'redirect' as never } }, "'serve'"],
  ])('a wrong option stops start-up (%#)', async (options, message) => {
    expect(await problemsOf({}, options)).toEqual([
      { code: 'INVALID_OPTION', message: expect.stringContaining(message) },
    ]);
  });
});

test('a CONNECT route is refused, with the reason', async () => {
  expect(await problemsOf({ routes: [route('/', 'connect')] })).toEqual([
    {
      code: 'INVALID_ROUTE',
      message: expect.stringContaining('CONNECT is refused: it opens a tunnel, which cannot be held'),
    },
  ]);
});
