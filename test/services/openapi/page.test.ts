import { IsInt, IsString, Min } from 'class-validator';
import { Auth, bearerAuth, Body, Controller, Post, Returns } from 'holdfast';
import { Describe, openapi } from 'holdfast/openapi';
import { securityHeaders } from 'holdfast/web';
import type { Browser } from 'playwright-core';
import { start } from '../../support/app';
import { startBrowser } from '../../support/browser';

class Line {
  @IsString() @Describe({ example: 'A-1' }) sku!: string;
  @IsInt() @Min(1) quantity: number = 2;
}

let browser: Browser;
beforeAll(async () => void (browser = await startBrowser()), 120_000);
afterAll(() => browser.close());

it('the page signs in and tries a route, under the security headers and with nothing from outside', async () => {
  const received: Line[] = [];
  @Controller('/lines')
  class Lines {
    @Post()
    @Auth()
    @Returns(Line)
    add(@Body() line: Line) {
      received.push(line);
      return line;
    }
  }
  const { url } = await start(
    { controllers: [Lines], authenticator: bearerAuth({ verify: (token) => token === 'open-sesame' }) },
    { plugins: [securityHeaders(), openapi({ title: 'Shop', version: '1.0.0' })] },
  );
  const page = await browser.newPage();
  const trouble: string[] = [];
  page.on('console', (message) => message.type() === 'error' && trouble.push(message.text()));
  page.on('pageerror', (error) => trouble.push(error.message));
  page.on(
    'request',
    (request) => /^(data|blob):/.test(request.url()) || request.url().startsWith(url) || trouble.push(request.url()),
  );

  const response = await page.goto(`${url}/docs`);
  expect(response!.headers()['x-content-type-options']).toBe('nosniff');
  await page.getByRole('button', { name: 'Authorize', exact: true }).click();
  await page.locator('.modal-ux input').fill('open-sesame');
  await page.locator('.modal-ux button.authorize').click();
  await page.locator('.modal-ux button.btn-done').click();
  await page.locator('.opblock-summary-control').click();
  await page.getByRole('button', { name: 'Try it out' }).click();
  await page.getByRole('button', { name: 'Execute' }).click();

  expect(await page.locator('.live-responses-table tbody .response-col_status').innerText()).toBe('201');
  expect(received).toEqual([{ sku: 'A-1', quantity: 2 }]);
  expect(trouble).toEqual([]);
  await page.close();
}, 120_000);
