import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { Controller, Get, Module, Name, Param, Signed, type FunctionRoute } from 'holdfast';
import { build, problemsOf, start } from '../support/app';

const named = (name: string, path: string, method = 'GET'): FunctionRoute => ({
  method,
  name,
  path,
  handler: (ctx) => ({ params: ctx.params, query: ctx.query }),
});

describe('reverse', () => {
  const routes = [
    named('file', '/files/:name'),
    named('post', '/:year/:slug.html'),
    named('tree', '/tree/*path'),
    named('home', '/'),
  ];

  test('encodes values so that the handler gets the same text', async () => {
    const { app, url } = await start({ routes, prefix: '/api' });
    const link = app.urls.reverse(
      'file',
      { name: 'a/b ?#%ü' },
      { query: { q: 'x&y=z+', tag: ['a', 'b'], none: undefined } },
    );
    expect(link).toBe('/api/files/a%2Fb%20%3F%23%25%C3%BC?q=x%26y%3Dz%2B&tag=a&tag=b');
    expect(await (await fetch(url + link)).json()).toEqual({
      params: { name: 'a/b ?#%ü' },
      query: { q: 'x&y=z+', tag: ['a', 'b'] },
    });
    expect([
      app.urls.reverse('post', [2026, 'hi']),
      app.urls.reverse('tree', ['a/b c']),
      app.urls.reverse('home'),
    ]).toEqual(['/api/2026/hi.html', '/api/tree/a/b%20c', '/api']);
  });

  test.each([
    ['fiel', {}, "Did you mean 'file'?"],
    ['file', {}, "needs the parameter 'name'"],
    ['file', { name: null }, "needs the parameter 'name'"],
    ['file', { name: 'a', extra: 1 }, "has no parameter 'extra'"],
    ['file', ['a', 'b'], "has no parameter 'number 2'"],
    ['file', [''], "cannot be ''"],
    ['file', ['..'], "cannot be '..'"],
    ['file', [NaN], 'cannot be NaN'],
    ['file', [{}], 'no text form'],
    ['file', ['\ud800'], 'surrogate'],
    ['file', ['x'.repeat(8193)], 'longer than 8192'],
  ])('throws for %s with bad values (%#)', async (name, params, message) => {
    const { app } = await build({ routes });
    expect(() => app.urls.reverse(name, params)).toThrow(message);
  });

  test('routes on one path may share a name, and one name on two paths is refused', async () => {
    expect(await problemsOf({ routes: [named('a', '/a'), named('a', '/a', 'PUT')] })).toEqual([]);
    expect(await problemsOf({ routes: [named('a', '/a'), named('a', '/b')] })).toMatchObject([
      { code: 'DUPLICATE_NAME' },
    ]);
  });

  test('any legal values come back, for any host and pattern, through nested modules, mounts and a base path', async () => {
    const literal = fc.constantFrom('a', 'v1.2', 'über', '@me', 'x-y_z');
    const segment = fc.oneof(literal, fc.constantFrom(':', ':.html', ':-x', ':é'));
    const value = fc
      .oneof(
        fc.string({ unit: 'binary', minLength: 1 }),
        fc
          .array(fc.constantFrom('/', '.', '%', '2F', '25', '?', '#', '\\', ' ', '+', ';', '\n', '.html'), {
            minLength: 1,
          })
          .map((parts) => parts.join('')),
      )
      .filter((text) => text !== '.' && text !== '..');
    const label = fc.stringMatching(/^[a-z][a-z\d-]{0,20}$/).filter((text) => !text.startsWith('xn--'));
    const shape = fc.record({
      basePath: fc.array(literal, { maxLength: 2 }),
      labels: fc.array(fc.constantFrom(':', ':', 'www', 'Shop', 'bücher'), { maxLength: 3 }),
      names: fc.array(label, { minLength: 10, maxLength: 10 }),
      mounts: fc.array(literal, { maxLength: 2 }),
      levels: fc.array(fc.array(segment, { maxLength: 2 }), { minLength: 3, maxLength: 3 }),
      end: fc.constantFrom('', '/', '/*rest', '/*'),
      samples: fc.array(fc.array(value, { minLength: 7, maxLength: 7 }), { minLength: 8, maxLength: 8 }),
    });
    await fc.assert(
      fc.asyncProperty(shape, async ({ basePath, labels, names, mounts, levels, end, samples }) => {
        let count = 0;
        const [outer, inner, path] = levels.map((parts) =>
          parts.map((part) => `/${part.replace(':', () => `:p${count++}`)}`).join(''),
        );
        const host = labels.length > 0 && [...labels.map((one, at) => one.replace(':', `:h${at}`)), 'test'].join('.');
        const options = { logger: false, basePath: basePath.join('/') } as const;
        const base = encodeURI(basePath.map((part) => `/${part}`).join(''));
        @Module({ host, prefix: inner, routes: [named('it', path + end)] })
        class Child {}
        const { app } = await build({ prefix: outer, children: [Child] }, options);
        let top = app;
        for (const prefix of mounts) top = (await build({ mounts: [{ path: prefix, handler: top }] }, options)).app;
        for (const [round, values] of samples.entries()) {
          const valueOf = (name: string, index: number) =>
            name.startsWith('h') ? names[round + index] : values[index % 7];
          const params = Object.fromEntries(app.routes[0]!.params.map((name, index) => [name, valueOf(name, index)]));
          // The link is read as a browser would, and a proxy then strips the base path.
          const link = new URL(app.urls.reverse('it', params), 'http://any.example');
          expect(link.pathname.slice(0, base.length + 1)).toBe(`${base}/`);
          const url = link.pathname.slice(base.length);
          expect((await top.inject({ url, headers: { host: link.host } })).json().params).toEqual(params);
          if (top === app) expect(app.match('GET', link.origin + url)?.params).toEqual(params);
        }
      }),
      { seed: 11, numRuns: 100 },
    );
  });
});

describe('signed links', () => {
  const fixture = JSON.parse(readFileSync(join(__dirname, 'fixtures/signed-link-v1.json'), 'utf8'));
  const newKey = 'n'.repeat(32);

  @Controller()
  class Downloads {
    @Get('/files/:id') @Name('file') @Signed() get(@Param('id') id: string) {
      return id;
    }
  }
  const signedApp = async (...signingKeys: string[]) =>
    (await build({ controllers: [Downloads] }, { signingKeys })).app;

  test('a link works in any query order, and any change is refused', async () => {
    const app = await signedApp(newKey);
    const link = app.urls.sign('file', ['a b'], { query: { x: 1, y: 'é' }, expiresIn: 60_000 });
    const [path, query] = link.split('?');
    expect((await app.inject(`${path}?${query!.split('&').reverse().join('&')}`)).body).toBe('a b');
    const altered = [
      path!,
      link.replace('a%20b', 'c'),
      link.replace('x=1', 'x=2'),
      `${link}&z=`,
      `${link}&x=1`,
      link.replace(/expires=\d+&/, ''),
      link.replace('expires=', 'expires=9'),
      link.slice(0, -1),
    ];
    for (const url of altered)
      expect((await app.inject(url)).json()).toMatchObject({ status: 403, code: 'SIGNATURE_INVALID' });
  });

  test('an old link has expired', async () => {
    const app = await signedApp(newKey);
    expect((await app.inject(app.urls.sign('file', [1], { expiresIn: -1 }))).json()).toMatchObject({
      status: 403,
      code: 'SIGNATURE_EXPIRED',
    });
  });

  test('a stored link of format 1 opens, for as long as its key is listed', async () => {
    expect((await (await signedApp(newKey, fixture.key)).inject(fixture.link)).body).toBe(fixture.id);
    expect((await (await signedApp(newKey)).inject(fixture.link)).statusCode).toBe(403);
  });

  test('a link of a mounted app has its prefix', async () => {
    const inner = await signedApp(newKey);
    const { app } = await build({ mounts: [{ path: '/in', handler: inner }] });
    expect((await app.inject(inner.urls.sign('file', [7]))).body).toBe('7');
  });

  test('a missing or short key stops start-up, and is not printed', async () => {
    expect(await problemsOf({ controllers: [Downloads] })).toMatchObject([{ code: 'INVALID_KEY' }]);
    expect(await problemsOf({ controllers: [Downloads] }, { signingKeys: ['hunter2'] })).toEqual([
      { code: 'INVALID_KEY', message: expect.not.stringContaining('hunter2') },
    ]);
  });
});
