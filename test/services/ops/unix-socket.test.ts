import { get } from 'node:http';
import type { Context } from 'holdfast';
import { build } from '../../support/app';
import { startNginx } from '../../support/nginx';
import { socketPath } from '../../support/unix';

const handler = ({ ip, secure, viaTrustedProxy }: Context) => ({ ip, secure, viaTrustedProxy });
const routes = [{ method: 'GET', path: '/', handler, rateLimit: { limit: 1, window: 60_000 } }];

function getFrom(localAddress: string, url: string) {
  return new Promise<[number | undefined, unknown]>((resolve, reject) => {
    get(url, { localAddress, agent: false, headers: { 'x-forwarded-for': '192.0.2.1' } }, (response) =>
      response.toArray().then((chunks) => resolve([response.statusCode, JSON.parse(chunks.join(''))]), reject),
    ).on('error', reject);
  });
}

test('behind nginx on a Unix socket, each client has its own address and budget', async () => {
  const { app } = await build({ routes }, { strict: true, clientIp: { trustedProxies: ['unix'] } });
  // Started by root, nginx's worker runs as another user.
  const path = await app.listen({ path: socketPath(), mode: 0o666 });
  const nginx = await startNginx(
    (port) => `upstream app { server unix:${path}; }
      server {
        listen 127.0.0.1:${port};
        location / {
          proxy_pass http://app;
          proxy_http_version 1.1;
          proxy_set_header Host $http_host;
          proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
          proxy_set_header X-Forwarded-Proto https;
        }
      }`,
  );
  try {
    for (const ip of ['127.0.0.2', '127.0.0.3']) {
      expect(await getFrom(ip, nginx.url)).toEqual([200, { ip, secure: true, viaTrustedProxy: true }]);
    }
    expect(await getFrom('127.0.0.2', nginx.url)).toMatchObject([429, { code: 'RATE_LIMITED' }]);
  } finally {
    await nginx.close();
  }
});
