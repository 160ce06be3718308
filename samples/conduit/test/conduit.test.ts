import { copyFileSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'libsql';
import { Tokens } from '../src/users/tokens';
import { describeApi } from './api-suite';
import { startConduit, temporaryFolder, type Conduit } from './client';

describe('on SQLite', () => describeApi(() => undefined));

describe('from stored data', () => {
  const fixture = (name: string) => join(__dirname, 'fixtures', name);
  const stored = JSON.parse(readFileSync(fixture('token-v1.json'), 'utf8'));
  const credentials = { user: { email: 'ann@example.com', password: 'correct horse' } };
  let dataDir: string;
  let running: Conduit | undefined;

  async function start(settings = {}): Promise<Conduit> {
    await running?.app.close();
    return (running = await startConduit({ dataDir, ...settings }));
  }

  beforeEach(() => {
    dataDir = temporaryFolder();
    copyFileSync(fixture('002-articles.db'), join(dataDir, 'conduit.db'));
  });
  afterEach(async () => {
    jest.restoreAllMocks();
    await running?.app.close();
  });

  test('a database of schema 002 opens with all that it holds, and its generated key outlives a restart', async () => {
    const { token } = (await (await start()).client()('POST /users/login', credentials)).body.user;
    const ann = (await start()).client(token);

    const [article] = (await ann('GET /articles/feed')).body.articles;
    expect(article).toMatchObject({
      title: 'Knots',
      tagList: ['rope', 'sailing'],
      favorited: true,
      author: { username: 'bob' },
    });
    expect((await ann(`GET /articles/${article.slug}/comments`)).body.comments).toMatchObject([{ body: 'Useful' }]);
    if (process.platform !== 'win32') expect(statSync(join(dataDir, 'token.key')).mode & 0o777).toBe(0o600);
  });

  test('a database that a later version has migrated is refused', async () => {
    const database = new Sqlite(join(dataDir, 'conduit.db'));
    database.exec("insert into kysely_migration values ('999-later', '2100-01-01T00:00:00.000Z')");
    database.close();
    await expect(start()).rejects.toThrow('999-later');
  });

  test('a token of format 1 holds under TOKEN_KEY until it expires, and not once altered', async () => {
    const { app, client } = await start({ tokenKey: stored.key });
    const now = jest.spyOn(Date, 'now').mockReturnValue(Date.parse(stored.issued));
    expect((await client(stored.token)('GET /user')).body.user.username).toBe('ann');
    expect(readdirSync(dataDir)).toEqual(['conduit.db']);

    const [header, , signature] = stored.token.split('.');
    const otherClaims = app.get(Tokens).issue('someone else').split('.')[1];
    expect(app.get(Tokens).verify([header, otherClaims, signature].join('.'))).toBeUndefined();

    now.mockReturnValue(Date.parse(stored.issued) + 31 * 24 * 3600_000);
    expect((await client(stored.token)('GET /user')).status).toBe(401);
  });

  test('an emptied key file stops start-up', async () => {
    writeFileSync(join(dataDir, 'token.key'), '\n');
    await expect(start()).rejects.toThrow('token.key is damaged');
  });

  test('the eleventh login in a minute is refused, even with the right password', async () => {
    const guest = (await start()).client();
    jest.spyOn(Date, 'now').mockReturnValue(Date.now());
    for (let attempt = 1; attempt <= 10; attempt++) expect((await guest('POST /users/login', {})).status).toBe(422);
    const { status, headers, body } = await guest('POST /users/login', credentials);
    expect([status, body]).toEqual([429, { errors: { body: [expect.any(String)] } }]);
    expect(Number(headers.get('retry-after'))).toBeGreaterThan(0);
  });
});

test('every request body of the OpenAPI document succeeds as its examples give it', async () => {
  const { app, url, client } = await startConduit({ dataDir: temporaryFolder() });
  try {
    const { paths, components } = JSON.parse(await (await fetch(`${url}/openapi.json`)).text());
    type Schema = { $ref?: string; examples?: unknown[]; properties?: Record<string, Schema> };
    const exampleOf = ({ $ref, examples, properties }: Schema): unknown => {
      if ($ref) return exampleOf(components.schemas[$ref.replace(/.*\//, '')]);
      if (properties) return Object.fromEntries(Object.entries(properties).map(([key, one]) => [key, exampleOf(one)]));
      expect(examples).toHaveLength(1);
      return examples?.[0];
    };
    const send = async (method: string, path: string, token?: string, slug = '') => {
      const { schema } = paths[`/api${path}`][method.toLowerCase()].requestBody.content['application/json'];
      const { status, body } = await client(token)(`${method} ${path.replace('{slug}', slug)}`, exampleOf(schema));
      expect([method, path, status < 300]).toEqual([method, path, true]);
      return body;
    };
    await send('POST', '/users');
    const { token } = (await send('POST', '/users/login')).user;
    const { slug } = (await send('POST', '/articles', token)).article;
    await send('PUT', '/articles/{slug}', token, slug);
    await send('POST', '/articles/{slug}/comments', token, slug);
    await send('PUT', '/user', token);
    await send('POST', '/users/login');
  } finally {
    await app.close();
  }
});
