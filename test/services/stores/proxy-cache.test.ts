import { bearerAuth, type Context } from 'holdfast';
import { start } from '../../support/app';
import { startNginx, type Nginx } from '../../support/nginx';

const ttl = 3_600_000;
let nginx: Nginx | undefined;

afterEach(async () => {
  jest.restoreAllMocks();
  await nginx?.close();
});

/** An app's cached routes behind a cache of nginx's own. Each answer is its body, nginx's verdict and its `Age`. */
async function behindNginx() {
  const runs = jest.fn();
  const report = ({ response, headers }: Context) => {
    runs();
    response.header('vary', 'Accept').header('cache-control', 'max-age=600').header('x-name', 'José');
    return `for ${headers.accept}`;
  };
  const authenticator = bearerAuth({ verify: (name) => name });
  const { url } = await start({
    routes: [
      { method: 'GET', path: '/report', handler: report, cache: { ttl } },
      {
        method: 'GET',
        path: '/me',
        handler: (ctx) => (runs(), ctx.user),
        auth: 'required',
        authenticator,
        cache: { ttl, key: (ctx) => String(ctx.user) },
      },
    ],
  });
  nginx = await startNginx(
    (port) => `proxy_cache_path cache keys_zone=pages:1m;
      server {
        listen 127.0.0.1:${port};
        location / {
          proxy_pass ${url};
          proxy_cache pages;
          proxy_cache_valid 200 10m;
          add_header X-Cache $upstream_cache_status always;
        }
      }`,
  );
  async function get(path: string, headers: Record<string, string>, base = nginx!.url) {
    const response = await fetch(base + path, { headers });
    const [cache, age, name] = ['x-cache', 'age', 'x-name'].map((one) => response.headers.get(one));
    return { status: response.status, body: await response.text(), cache, age, name };
  }
  return { url, runs, get };
}

it("nginx keeps each variant of the app's hits apart, and passes on their age and headers", async () => {
  const { url, runs, get } = await behindNginx();
  const accepts = ['text/csv', 'application/json'];
  const now = jest.spyOn(Date, 'now').mockReturnValue(Date.now());
  for (const accept of accepts) await get('/report', { accept }, url);
  now.mockReturnValue(Date.now() + 5000);
  for (const cache of ['MISS', 'HIT']) {
    for (const accept of accepts) {
      expect(await get('/report', { accept })).toEqual({
        status: 200,
        body: `for ${accept}`,
        cache,
        age: '5',
        name: 'José',
      });
    }
  }
  expect(runs).toHaveBeenCalledTimes(2);
});

it("nginx keeps no user's answer, whether the app's cache had it or not", async () => {
  const { runs, get } = await behindNginx();
  for (const name of ['ann', 'ann', 'bob']) {
    expect(await get('/me', { authorization: `Bearer ${name}` })).toMatchObject({ body: name, cache: 'MISS' });
  }
  expect((await get('/me', {})).status).toBe(401);
  expect(runs).toHaveBeenCalledTimes(2);
});
