import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bearerAuth } from 'holdfast';
import { staticFiles } from 'holdfast/web';
import { rootOf, start } from '../../support/app';
import { startNginx } from '../../support/nginx';

test("nginx's cache keeps an open file, and never hands a guarded one to a stranger", async () => {
  const root = mkdtempSync(join(tmpdir(), 'shared-cache-'));
  writeFileSync(join(root, 'a.txt'), 'text');
  const handler = staticFiles({ root, maxAge: 60_000 });
  const authenticator = bearerAuth({ verify: (token) => token === 'good' && { id: 1 } });
  const { url } = await start({
    mounts: [{ path: '/open', handler }],
    imports: [rootOf({ auth: 'required', authenticator, mounts: [{ path: '/closed', handler }] })],
  });
  const nginx = await startNginx(
    (port) => `proxy_cache_path cache keys_zone=files:1m;
    server {
      listen 127.0.0.1:${port};
      location / { proxy_pass ${url}; proxy_cache files; add_header X-Cache $upstream_cache_status always; }
    }`,
  );
  const get = async (path: string, headers = {}) => {
    const response = await fetch(nginx.url + path, { headers });
    await response.text();
    return [response.status, response.headers.get('x-cache')];
  };
  try {
    expect(await get('/closed/a.txt', { authorization: 'Bearer good' })).toEqual([200, 'MISS']);
    expect(await get('/closed/a.txt')).toEqual([401, 'MISS']);
    expect(await get('/open/a.txt')).toEqual([200, 'MISS']);
    expect(await get('/open/a.txt')).toEqual([200, 'HIT']);
  } finally {
    await nginx.close();
    rmSync(root, { recursive: true });
  }
});
