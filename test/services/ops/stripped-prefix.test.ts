import { Controller, Get } from 'holdfast';
import { build, start } from '../../support/app';
import { startNginx } from '../../support/nginx';

@Controller()
class Users {
  @Get('/users') users() {
    return 'users';
  }
  @Get('/teams/') teams() {
    return 'teams';
  }
}

const FORWARDING = 'proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;';

test.each(['proxy_http_version 1.0;', FORWARDING, `proxy_http_version 1.1; ${FORWARDING}`])(
  'a redirect stays under the prefix that nginx strips, with %s',
  async (settings) => {
    const inner = await build({ controllers: [Users] });
    const { url } = await start({ controllers: [Users], mounts: [{ path: '/shop', handler: inner.app }] });
    const nginx = await startNginx(
      (port) => `server { listen 127.0.0.1:${port}; location /api/ { proxy_pass ${url}/; ${settings} } }`,
    );
    try {
      for (const [from, to] of [
        ['/api/users/?a=1', '/api/users?a=1'],
        ['/api/teams', '/api/teams/'],
        ['/api/shop/users/', '/api/shop/users'],
      ] as const) {
        const response = await fetch(nginx.url + from);
        expect([response.status, response.url]).toEqual([200, nginx.url + to]);
        await response.text();
      }
    } finally {
      await nginx.close();
    }
  },
);

test('nginx on HTTP/1.1 with no forwarding header cannot be told from a client', async () => {
  const { url } = await start({ controllers: [Users] });
  const nginx = await startNginx(
    (port) => `server { listen 127.0.0.1:${port}; location /api/ { proxy_pass ${url}/; proxy_http_version 1.1; } }`,
  );
  try {
    expect((await fetch(`${nginx.url}/api/users/`, { redirect: 'manual' })).headers.get('location')).toBe('/users');
  } finally {
    await nginx.close();
  }
});
