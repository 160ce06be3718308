import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createTestApp, type TestApp } from 'holdfast/testing';
import type { Browser, Page } from 'playwright-core';
import { AppModule } from '../../samples/notes/src/app.module';
import { Board } from '../../samples/notes/src/notes/board';
import { plugins } from '../../samples/notes/src/plugins';
import { startBrowser, startBrowserIn } from '../support/browser';

jest.setTimeout(120_000);

let browser: Browser;
let app: TestApp;
let url: string;
let trouble: string[];

/** Another site, with a form that posts to the sample. */
const elsewhere = createServer((_request, response) => {
  response.setHeader('content-type', 'text/html');
  response.end(
    `<form method="post" action="${url}/notes"><input name="title" value="Planted"><button>Go</button></form>`,
  );
});
const originOf = (host: string) => `http://${host}:${(elsewhere.address() as AddressInfo).port}`;

beforeAll(async () => {
  await once(elsewhere.listen(0, '127.0.0.1'), 'listening');
  browser = await startBrowser();
});
beforeEach(async () => {
  trouble = [];
  app = await createTestApp(AppModule, { plugins: plugins({ CORS_ORIGINS: originOf('friend.localhost') }) });
  url = `http://localhost:${new URL(await app.listen({ port: 0, host: '127.0.0.1' })).port}`;
});
afterEach(async () => {
  // With the pages still open, so that their event streams have to end.
  await app.close();
  await Promise.all(browser.contexts().map((context) => context.close()));
  expect(app.logs.filter(({ level }) => level === 'error')).toEqual([]);
});
afterAll(async () => {
  await browser.close();
  elsewhere.close();
});

/** Set SCREENSHOTS to a folder to see the pages. */
async function shoot(page: Page, name: string) {
  const folder = process.env.SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`), fullPage: true });
}

async function submit(page: Page, button: string, fields: Record<string, string> = {}) {
  for (const [label, value] of Object.entries(fields)) await page.getByLabel(label, { exact: true }).fill(value);
  await Promise.all([page.waitForEvent('load'), page.getByRole('button', { name: button }).first().click()]);
}

async function joined(name: string) {
  const page = await (await browser.newContext()).newPage();
  page.on('console', (message) => message.type() === 'error' && trouble.push(message.text()));
  page.on('pageerror', (error) => trouble.push(error.message));
  await page.goto(url);
  await page.getByRole('link', { name: 'Create an account' }).click();
  await page.waitForURL('**/join');
  await submit(page, 'Create account', { Name: name, Password: 'long enough' });
  return page;
}

test('signing in changes the session id, and the old ids are worthless', async () => {
  const page = await joined('Gardener');
  const cookie = async () => (await page.context().cookies())[0]!;
  const first = await cookie();
  expect(first).toMatchObject({ name: 'session', httpOnly: true, sameSite: 'Lax' });
  await shoot(page, 'empty');
  await submit(page, 'Sign out');
  const anonymous = await cookie();
  await shoot(page, 'sign-in');
  await submit(page, 'Sign in', { Name: 'Gardener', Password: 'long enough' });
  const cookies = [first, anonymous, await cookie()];

  expect(new Set(cookies.map(({ value }) => value.split('.')[1])).size).toBe(3);
  const answers = await Promise.all(cookies.map(({ value }) => app.inject({ url: '/', cookies: { session: value } })));
  expect(answers.map(({ statusCode }) => statusCode)).toEqual([401, 401, 200]);
  expect(trouble).toEqual([]);
});

test('a restart of the browser keeps a remembered sign-in, and loses any other', async () => {
  await joined('Gardener');
  // Each host has cookies of its own, so one profile holds both sign-ins.
  const [remembered, forgotten] = [url, url.replace('localhost', 'other.localhost')];
  const profile = await mkdtemp(join(tmpdir(), 'holdfast-profile-'));
  let context = await startBrowserIn(profile);
  try {
    let page = await context.newPage();
    for (const site of [remembered, forgotten]) {
      await page.goto(site);
      await page.getByLabel('Remember me').setChecked(site === remembered);
      await submit(page, 'Sign in', { Name: 'Gardener', Password: 'not the one' });
      expect(await page.getByLabel('Remember me').isChecked()).toBe(site === remembered);
      await shoot(page, site === remembered ? 'remember' : 'forget');
      await submit(page, 'Sign in', { Password: 'long enough' });
      // Showing the message changes the session, so this is not the cookie that signing in set.
      expect(await page.locator('.notice').innerText()).toBe('Welcome, Gardener.');
    }
    await context.close();

    context = await startBrowserIn(profile);
    page = await context.newPage();
    await page.goto(forgotten);
    expect(page.url()).toBe(`${forgotten}/sign-in`);
    await page.goto(remembered);
    expect(await page.locator('header span').innerText()).toBe('Gardener');
    const days = async () => (await context.cookies()).map(({ expires }) => (expires - Date.now() / 1000) / 86_400);
    expect((await days()).map(Math.round)).toEqual([30]);
    await submit(page, 'Sign out');
    expect((await context.cookies()).map(({ expires }) => expires)).toEqual([-1]);
  } finally {
    await context.close();
    await rm(profile, { recursive: true, maxRetries: 5 });
  }
});

test('a message shows once after a redirect', async () => {
  const page = await joined('Gardener');
  const shownOnce = async (text: string) => {
    expect(await page.locator('.notice').allInnerTexts()).toEqual([text]);
    await page.reload();
    expect(await page.locator('.notice').count()).toBe(0);
  };
  await shownOnce('Welcome, Gardener.');
  await submit(page, 'Pin it', { Title: 'Seeds to swap' });
  await shownOnce('Your note is pinned.');
  await submit(page, 'Sign out');
  await shownOnce('You are signed out.');
  expect(trouble).toEqual([]);
});

test("a note holding <script> shows as text, on its author's page and live on another", async () => {
  const [author, reader] = [await joined('Gardener'), await joined('Baker')];
  await reader.getByText('Live', { exact: true }).waitFor();
  await reader.getByLabel('Title').fill('Half typed');
  const [Title, Text] = ['<script>document.title = "ran"</script>', '"><img src=x onerror="document.title = 1">'];
  await submit(author, 'Pin it', { Title, Text });

  for (const page of [author, reader]) {
    expect(await page.locator('.note h3').innerText()).toBe(Title);
    expect(await page.locator('.note p').innerText()).toBe(Text);
    expect(await page.locator('.note script, .note img').count()).toBe(0);
  }
  await submit(author, 'Take down');
  await reader.getByText('Nothing is pinned yet').waitFor();
  expect(await reader.getByLabel('Title').inputValue()).toBe('Half typed');
  expect(trouble).toEqual([]);
});

test('a form shows its errors and keeps what was typed, and an uploaded picture appears', async () => {
  const page = await joined('Gardener');
  for (const [colour, title, text] of [
    ['pink', 'Bread on Friday', 'Two rye loaves are spare. First come, first served.'],
    ['blue', 'Bins', 'Paper goes out on Tuesday,\nglass on the first of the month.'],
    ['yellow', 'Who has the long ladder?', ''],
  ] as const) {
    app.get(Board).add({ author: 'Baker', colour, title, text, picture: undefined });
  }
  await page.getByLabel('green').check();
  await submit(page, 'Pin it', { Title: '   ', Text: 'The board has a logo now.' });
  expect(await page.locator('#title-error').innerText()).toBe('Give it a title of up to 60 characters.');
  expect(await page.getByLabel('Text').inputValue()).toBe('The board has a logo now.');
  await shoot(page, 'errors');

  const buffer = await page.screenshot({ clip: { x: 60, y: 0, width: 160, height: 70 } });
  await page.getByLabel('Picture').setInputFiles({ name: 'logo.png', mimeType: 'image/png', buffer });
  await submit(page, 'Pin it', { Title: 'Our new look' });
  expect(await page.locator('.note.green img').evaluate((image: any) => image.naturalWidth)).toBe(160);
  await shoot(page, 'board');
  await page.setViewportSize({ width: 375, height: 700 });
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(375);
  await shoot(page, 'phone');
});

test.each([
  ['another site', 'stranger.localhost'],
  ['a site that CORS allows', 'friend.localhost'],
  ['another port, which the browser does send the cookie from', 'localhost'],
])('a form posted from %s is refused', async (_name, host) => {
  const page = await joined('Gardener');
  await page.goto(originOf(host));
  await submit(page, 'Go');
  expect(await page.locator('.status').innerText()).toBe('403');
  expect(app.get(Board).list()).toEqual([]);
  await shoot(page, 'refused');
});

test('a cross-origin fetch succeeds or fails as CORS is configured', async () => {
  const page = await (await browser.newContext()).newPage();
  const read = (path: string, init: object = {}) =>
    page.evaluate(
      `fetch('${url}${path}', ${JSON.stringify(init)}).then((r) => r.ok ? r.json() : r.status, () => 'blocked')`,
    );
  const preflighted = { headers: { 'x-widget': '1' } };

  await page.goto(originOf('friend.localhost'));
  expect(await read('/api/stats')).toEqual({ notes: 0 });
  expect(await read('/api/stats', preflighted)).toEqual({ notes: 0 });
  expect(await read('/nowhere', preflighted)).toBe(404);
  expect(await read('/api/stats', { method: 'DELETE' })).toBe('blocked');
  expect(await read('/api/stats', { credentials: 'include' })).toBe('blocked');

  await page.goto(originOf('stranger.localhost'));
  expect(await read('/api/stats')).toBe('blocked');
  expect(await read('/api/stats', preflighted)).toBe('blocked');
});
