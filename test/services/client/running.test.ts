import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { IsString } from 'class-validator';
import {
  Body,
  Controller,
  Get,
  Idempotent,
  Name,
  Post,
  Query,
  RateLimit,
  Returns,
  Sse,
  TransactionFactory,
  Upload,
  UploadedFile,
  type ServerSentEvent,
} from 'holdfast';
import { transactionsOn } from 'holdfast/db';
import { openApiDocument } from 'holdfast/openapi';
import { cors } from 'holdfast/web';
import { Kysely, SqliteDialect } from 'kysely';
import Database from 'libsql';
import type { Browser } from 'playwright-core';
import { clientSource } from '../../../src/cli/client/source';
import { gate, rootOf, start } from '../../support/app';
import { startBrowser } from '../../support/browser';
import { BUILD_TIMEOUT, builtSample } from '../../support/built';
import { startPostgres, type Postgres } from '../../support/postgres';
import { startNode } from '../../support/process';
import { clientOf, lossyProxy, PLACES, runIn, type Script } from './support';

jest.setTimeout(BUILD_TIMEOUT);

let browser: Browser;
beforeAll(async () => {
  browser = await startBrowser();
});
afterAll(() => browser?.close());

const runAt = <Input>(place: string, client: string, script: Script<Input>, input: Input) =>
  runIn(place === 'Node' ? place : browser, client, script, input);

describe('the client of Conduit', () => {
  const dataDir = mkdtempSync(join(tmpdir(), 'holdfast-conduit-'));
  let server: Awaited<ReturnType<typeof startNode>>;
  let client: string;

  beforeAll(async () => {
    const main = await builtSample('conduit');
    client = await clientOf(join(dirname(main), 'app.module.js'));
    server = await startNode([main], { env: { DATA_DIR: dataDir, DATABASE_URL: undefined } });
  });
  afterAll(async () => {
    await server?.stop();
    rmSync(dataDir, { recursive: true, force: true });
  });

  test.each(PLACES)('signs up, writes, searches and deletes from %s', async (place) => {
    const script: Script<{ baseUrl: string; username: string }> = async ({ createClient }, { baseUrl, username }) => {
      const guest = createClient({ baseUrl });
      const user = { username, email: `${username}@example.com`, password: 'correct horse' };
      const signedUp = await guest.users({ body: { user } });
      const api = createClient({ baseUrl, headers: { authorization: `Token ${signedUp.data.user.token}` } });
      const tag = `${username} & é+1`;
      const article = { title: `Knots in ${username}`, description: 'Three', body: 'Bowline', tagList: [tag] };
      const created = await api.ArticlesController_create({ body: { article } });
      const params = { slug: created.data.article.slug };
      return {
        signedUp,
        taken: await guest.users({ body: { user } }),
        anonymous: await guest.ArticlesController_create({ body: { article } }),
        created,
        changed: await api.ArticlesController_update({ params, body: { article: { body: 'Hitch' } } }),
        found: await guest.ArticlesController_list({ query: { tag, limit: 5, author: undefined } }),
        removed: await api.ArticlesController_remove({ params }),
        gone: await guest.article({ params }),
      };
    };
    const username = place.toLowerCase();
    const refusal = { ok: false, body: { errors: { body: [expect.any(String)] } }, uncertain: false };
    const article = { title: `Knots in ${username}`, tagList: [`${username} & é+1`], author: { username } };
    expect(await runAt(place, client, script, { baseUrl: server.url, username })).toMatchObject({
      signedUp: { ok: true, status: 201, data: { user: { username } } },
      taken: { ...refusal, status: 422 },
      anonymous: { ...refusal, status: 401 },
      created: { status: 201, data: { article: { ...article, createdAt: expect.stringMatching(/^\d{4}-.*Z$/) } } },
      changed: { status: 200, data: { article: { ...article, body: 'Hitch' } } },
      found: { status: 200, data: { articles: [article], articlesCount: 1 } },
      removed: { ok: true, status: 204 },
      gone: { ...refusal, status: 404 },
    });
  });

  test.each(PLACES)('does not repeat a write with no key from %s, and says that it is uncertain', async (place) => {
    const script: Script<{ baseUrl: string; username: string }> = async ({ createClient }, { baseUrl, username }) => {
      let attempts = 0;
      const api = createClient({ baseUrl, fetch: (url: string, init: RequestInit) => (attempts++, fetch(url, init)) });
      const user = { username, email: `${username}@example.com`, password: 'correct horse' };
      return { result: await api.users({ body: { user } }), attempts };
    };
    const proxy = await lossyProxy(server.url, 'response');
    const input = { baseUrl: proxy.url, username: `lost${place}` };
    expect(await runAt(place, client, script, input).finally(proxy.close)).toMatchObject({
      result: { ok: false, status: 0, code: 'NETWORK_ERROR', uncertain: true },
      attempts: 1,
    });
    expect((await fetch(`${server.url}/api/profiles/${input.username}`)).status).toBe(200);
  });
});

describe('the client of the ledger', () => {
  let postgres: Postgres;
  let server: Awaited<ReturnType<typeof startNode>>;
  let client: string;

  beforeAll(async () => {
    const moduleFile = join(dirname(await builtSample('ledger')), 'app.module.js');
    [client, postgres] = [await clientOf(moduleFile), await startPostgres()];
    const main = `
      const plugins = [require('holdfast/web').cors({ origins: '*' })];
      require('holdfast').createApp(require(process.argv[1]).AppModule, { plugins, logger: false })
        .then(async (app) => console.log(await app.listen({ port: 0, host: '127.0.0.1' })));`;
    server = await startNode(['-e', main, moduleFile], { env: { DATABASE_URL: postgres.url } });
  });
  afterAll(async () => {
    await server?.stop();
    await postgres?.close();
  });

  const cases = PLACES.flatMap((place) => (['response', 'body'] as const).map((loses) => [place, loses] as const));
  test.each(cases)('moves money once from %s, after a lost %s', async (place, loses) => {
    const script: Script<{ direct: string; lossy: string }> = async ({ createClient }, { direct, lossy }) => {
      const api = createClient({ baseUrl: direct });
      const source = (await api.openAccount({ body: { balance: 100 } })).data.id;
      const target = (await api.openAccount({ body: { balance: 0 } })).data.id;
      const body = { source, target, amount: 30 };

      // Chromium may resend by itself, so the line stays broken until the client's own second attempt.
      let attempts = 0;
      const counted = async (url: string, init: RequestInit) => {
        if (++attempts === 2) await fetch(`${lossy}/mend`);
        return fetch(url, init);
      };
      const moved = await createClient({ baseUrl: lossy, fetch: counted }).makeTransfer({ body });
      return {
        moved,
        attempts,
        source,
        reused: await api.makeTransfer({ body: { ...body, amount: 31 }, idempotencyKey: moved.idempotencyKey }),
        overdrawn: await api.makeTransfer({ body: { ...body, amount: 71 } }),
        account: await api.account({ params: { id: source } }),
      };
    };
    const proxy = await lossyProxy(server.url, loses);
    const result = await runAt(place, client, script, { direct: server.url, lossy: proxy.url }).finally(proxy.close);
    expect(result).toMatchObject({
      moved: { ok: true, status: 201, replayed: true, data: { amount: 30 } },
      attempts: 2,
      reused: { ok: false, status: 422, code: 'IDEMPOTENCY_KEY_REUSED' },
      overdrawn: { ok: false, status: 422, uncertain: false },
      account: { data: { balance: 70 } },
    });
    const stored = await postgres.query('select id from transfers where source = $1', [result.source]);
    expect(stored).toEqual([{ id: result.moved.data.id }]);

    const posts = proxy.seen.filter(({ method }) => method === 'POST');
    expect(posts.length).toBeGreaterThan(1);
    for (const post of posts) {
      expect(post).toMatchObject({ status: 201, key: expect.stringContaining(result.moved.idempotencyKey) });
    }
    const preflight = { method: 'OPTIONS', asks: 'content-type,idempotency-key', status: 204 };
    expect(proxy.seen[0]).toMatchObject(place === 'Chromium' ? preflight : { method: 'POST' });
  });
});

describe.each(PLACES)('from %s', (place) => {
  const ended = gate();

  class Tick {
    @IsString() text!: string;
  }

  @Controller()
  class MediaController {
    @Post('/files')
    @Name('upload')
    async upload(@UploadedFile('file', { required: true }) file: Upload, @Body('title') title: string) {
      return { title, name: file.filename, type: file.contentType, bytes: [...(await file.buffer())] };
    }

    @Sse('/ticks')
    @Name('ticks')
    @Returns(Tick)
    async *ticks(@Query('from') from: number): AsyncIterable<ServerSentEvent> {
      try {
        for (let id = from; ; id++) {
          yield { id, event: 'tick', data: { text: `é\n${id}` } };
          await sleep(5);
        }
      } finally {
        ended.open();
      }
    }

    @Get('/ended')
    @Name('ended')
    async ended() {
      await ended.opened;
    }
  }

  async function runOnMedia(script: Script<string>) {
    const root = rootOf({ controllers: [MediaController] });
    const { url } = await start(root, { plugins: [cors({ origins: '*' })] });
    return runAt(place, clientSource(openApiDocument(root, { title: 'Media', version: '1' })), script, url);
  }

  test('an upload arrives with its name, type and bytes', async () => {
    const result = await runOnMedia(({ createClient }, baseUrl) => {
      const file = new File([new Uint8Array([0, 255, 13, 10])], 'café.png', { type: 'image/png' });
      return createClient({ baseUrl }).upload({ body: { file, title: 'Rope' } });
    });
    expect(result.data).toEqual({ title: 'Rope', name: 'café.png', type: 'image/png', bytes: [0, 255, 13, 10] });
  });

  test('an endless event stream is read as it comes, and leaving the loop ends it on the server', async () => {
    const result = await runOnMedia(async ({ createClient }, baseUrl) => {
      const api = createClient({ baseUrl });
      const events: unknown[] = [];
      for await (const event of (await api.ticks({ query: { from: 7 } })).data) {
        if (events.push(event) === 2) break;
      }
      return { events, ended: (await api.ended()).ok };
    });
    expect(result).toMatchObject({
      events: [7, 8].map((id) => ({ id: String(id), event: 'tick', data: { text: `é\n${id}` } })),
      ended: true,
    });
  });
});

test('a stored write is uncertain when Chromium resends it by itself and is refused', async () => {
  let runs = 0;
  @Controller()
  class Orders {
    @Post() @Name('place') @RateLimit({ limit: 1, window: 600_000 }) @Idempotent({ scope: () => 'everyone' }) place() {
      return { id: ++runs };
    }
  }
  const useFactory = () =>
    transactionsOn(new Kysely({ dialect: new SqliteDialect({ database: new Database(':memory:') as never }) }));
  const root = rootOf({ controllers: [Orders], providers: [{ provide: TransactionFactory, useFactory }] });
  const { url } = await start(root, { plugins: [cors({ origins: '*' })] });
  const client = clientSource(openApiDocument(root, { title: 'Orders', version: '1' }));
  // The preflight leaves a connection open, which the POST reuses.
  const script: Script<string> = ({ createClient }, baseUrl) => createClient({ baseUrl, retry: false }).place();
  const proxy = await lossyProxy(url, 'one response');
  const result = await runIn(browser, client, script, proxy.url).finally(proxy.close);
  expect(result).toMatchObject({ status: 429, uncertain: true });
  expect(runs).toBe(1);
});
