import { Controller, Get, Name, Param, Redirect, Urls, type AppOptions } from 'holdfast';
import { openapi } from 'holdfast/openapi';
import { cors, securityHeaders } from 'holdfast/web';
import type { Browser } from 'playwright-core';
import { start } from '../../support/app';
import { startBrowser } from '../../support/browser';
import { startNginx, type Nginx } from '../../support/nginx';

@Controller()
class Users {
  constructor(private readonly urls: Urls) {}
  @Get('/me') me() {
    return { link: this.urls.reverse('user', [7]) };
  }
}

@Controller()
class Profiles {
  @Get('/users/:id') @Name('user') get(@Param('id') id: number) {
    return { id };
  }
  @Get('/old') @Redirect('/users/7') old() {}
}

let browser: Browser;
let nginx: Nginx | undefined;
beforeAll(async () => void (browser = await startBrowser()), 120_000);
afterAll(() => browser.close());
afterEach(async () => {
  await nginx?.close();
  nginx = undefined;
});

describe.each<[string, AppOptions, string]>([
  // With these settings nothing shows that there is a proxy.
  ['basePath', { basePath: '/shop' }, ''],
  ['X-Forwarded-Prefix', { clientIp: { trustedProxies: ['loopback'] } }, 'proxy_set_header X-Forwarded-Prefix /shop;'],
])('behind an nginx that strips /shop, with %s', (_name, options, settings) => {
  async function serve() {
    const plugins = [securityHeaders(), openapi({ title: 'Shop', version: '1' })];
    const { url } = await start(
      { controllers: [Users, Profiles] },
      { ...options, plugins, router: { caseSensitive: 'redirect' } },
    );
    nginx = await startNginx(
      (port) => `server { listen 127.0.0.1:${port}; location / { return 404; }
        location /shop/ { proxy_pass ${url}/; proxy_http_version 1.1; proxy_set_header Host $http_host; ${settings} } }`,
    );
    return nginx.url;
  }

  test('links and redirects lead back through it, whatever prefix the client claims', async () => {
    const site = await serve();
    const headers = { 'x-forwarded-prefix': '/elsewhere' };
    const { link } = (await (await fetch(`${site}/shop/me`, { headers })).json()) as { link: string };
    for (const path of [link, '/shop/old', '/shop/users/7/', '/shop/USERS/7']) {
      const response = await fetch(site + path, { headers });
      expect([response.url, await response.json()]).toEqual([`${site}/shop/users/7`, { id: 7 }]);
    }
  });

  test('the docs page loads and tries a route', async () => {
    const site = await serve();
    const page = await browser.newPage();
    const trouble: string[] = [];
    page.on('console', (message) => message.type() === 'error' && trouble.push(message.text()));
    page.on('response', (response) => response.status() >= 400 && trouble.push(response.url()));
    await page.goto(`${site}/shop/docs/`);
    expect(page.url()).toBe(`${site}/shop/docs`);
    await page.locator('.opblock-summary-control').first().click();
    await page.getByRole('button', { name: 'Try it out' }).click();
    await page.getByRole('button', { name: 'Execute' }).click();
    expect(await page.locator('.live-responses-table tbody .response-col_status').innerText()).toBe('200');
    expect(await page.locator('.request-url pre').innerText()).toBe(`${site}/shop/me`);
    expect(trouble).toEqual([]);
    await page.close();
  }, 120_000);
});

test('the docs page tries a route on another host of the app', async () => {
  const routes = [{ method: 'GET', path: '/who', host: ':tenant.localhost', handler: (ctx: any) => ctx.params }];
  const plugins = [cors({ origins: ['http://localhost:*'] }), openapi({ title: 'Shop', version: '1' })];
  const { port } = new URL((await start({ routes }, { plugins })).url);
  const page = await browser.newPage();
  await page.goto(`http://localhost:${port}/docs`);
  await page.locator('.opblock-summary-control').click();
  await page.getByRole('button', { name: 'Try it out' }).click();
  await page.getByRole('button', { name: 'Execute' }).click();
  expect(await page.locator('.live-responses-table tbody .response-col_status').innerText()).toBe('200');
  expect(await page.locator('.request-url pre').innerText()).toBe(`http://tenant.localhost:${port}/who`);
  await page.close();
}, 120_000);
