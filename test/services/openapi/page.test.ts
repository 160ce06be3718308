import { Type } from 'class-transformer';
import { IsInt, IsString, Min, ValidateNested } from 'class-validator';
import { Auth, bearerAuth, Body, Controller, Headers, Post, Query, Returns, Upload, UploadedFile } from 'holdfast';
import { Describe, openapi } from 'holdfast/openapi';
import { securityHeaders } from 'holdfast/web';
import type { Browser, Page } from 'playwright-core';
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

describe('"Try it out" sends what the route reads', () => {
  const LINES = [
    { sku: 'A-1', quantity: 2 },
    { sku: 'B,2', quantity: 3 },
  ];
  class Lists {
    @IsString({ each: true }) @Describe({ example: ['red', 'blue'] }) tags!: string[];
    @Type(() => Number) @IsInt({ each: true }) @Describe({ example: [1, 2] }) sizes!: number[];
  }
  class Nested extends Lists {
    @Type(() => Line) @ValidateNested() @Describe({ example: LINES[0] }) first!: Line;
    @Type(() => Line) @ValidateNested({ each: true }) @Describe({ example: LINES }) lines!: Line[];
    @Type(() => Line) @ValidateNested({ each: true }) @Describe({ example: [LINES[0]] }) single!: Line[];
  }
  const LISTS = { tags: ['red', 'blue'], sizes: [1, 2] };
  const NESTED = { ...LISTS, first: LINES[0], lines: LINES, single: [LINES[0]] };

  @Controller()
  class Forms {
    @Post('/multipart') multipart(@Body() body: Nested, @UploadedFile('photo') _photo?: Upload) {
      return body;
    }
    @Post('/encoded') encoded(@Body() body: Lists) {
      return body;
    }
    @Post('/query') query(@Query() query: Nested) {
      return query;
    }
    @Post('/headers') headers(@Headers() headers: Lists) {
      return headers;
    }
  }

  async function tryOut(path: string, fill?: (page: Page) => Promise<unknown>): Promise<unknown> {
    const { url } = await start({ controllers: [Forms] }, { plugins: [openapi({ title: 'Shop', version: '1' })] });
    const page = await browser.newPage();
    await page.goto(`${url}/docs`);
    await page.locator(`.opblock-summary-path[data-path="${path}"]`).click();
    await page.getByRole('button', { name: 'Try it out' }).click();
    await fill?.(page);
    const [response] = await Promise.all([
      page.waitForResponse((one) => one.request().method() === 'POST'),
      page.getByRole('button', { name: 'Execute' }).click(),
    ]);
    return response.json().finally(() => page.close());
  }

  it('in a multipart form', async () => expect(await tryOut('/multipart')).toEqual(NESTED), 120_000);

  it('in a multipart form whose only item of a list was edited', async () => {
    const edit = (page: Page) => page.locator('[data-property-name="single"] textarea').fill('{"sku":"C-3"}');
    expect(await tryOut('/multipart', edit)).toEqual({ ...NESTED, single: [{ sku: 'C-3', quantity: 2 }] });
  }, 120_000);

  it('in a URL-encoded form', async () => {
    const choose = (page: Page) =>
      page.getByLabel('Request content type').selectOption('application/x-www-form-urlencoded');
    expect(await tryOut('/encoded', choose)).toEqual(LISTS);
  }, 120_000);

  it('in the query', async () => expect(await tryOut('/query')).toEqual(NESTED), 120_000);

  it('in headers', async () => expect(await tryOut('/headers')).toEqual(LISTS), 120_000);
});
