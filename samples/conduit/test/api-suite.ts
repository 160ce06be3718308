import Ajv from 'ajv/dist/2020';
import { Transactions } from 'holdfast';
import { sql } from 'kysely';
import type { Db } from '../src/database/tables';
import { startConduit, temporaryFolder, type Answer, type Client, type Conduit } from './client';

const PASSWORD = 'correct horse';
const TIME = expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/);

const profile = (username: string, following = false) => ({ username, bio: '', image: '', following });
const result = ({ status, body }: Answer) => [status, body];
const refusal = (status: number, text = '') => [
  status,
  { errors: { body: expect.arrayContaining([expect.stringContaining(text)]) } },
];

/** Every operation and its errors. `database` gives the URL of an empty PostgreSQL database, or nothing for SQLite. */
export function describeApi(database: () => string | undefined): void {
  let conduit: Conduit;
  let guest: Client, ann: Client, bob: Client;

  const db = () => (conduit.app.get(Transactions) as Transactions<Db>).db;
  const newUser = (username: string, more = {}) => ({
    user: { username, email: `${username}@example.com`, password: PASSWORD, ...more },
  });
  const register = async (username: string) =>
    conduit.client((await guest('POST /users', newUser(username))).body.user.token);
  const login = (email: string, password: string) => guest('POST /users/login', { user: { email, password } });
  const draft = (title: string, tagList?: unknown) => ({
    article: { title, description: 'About', body: 'Text', tagList },
  });
  const publish = async (author: Client, title: string, tagList?: string[]) =>
    `/articles/${(await author('POST /articles', draft(title, tagList))).body.article.slug}`;

  beforeAll(async () => {
    conduit = await startConduit({ dataDir: temporaryFolder(), databaseUrl: database() });
    guest = conduit.client();
    [ann, bob] = await Promise.all([register('ann'), register('bob')]);
  });
  afterEach(async () => {
    await db().deleteFrom('articles').execute();
    await db().deleteFrom('follows').execute();
  });
  afterAll(() => conduit.app.close());

  describe('users', () => {
    test('a user registers, is found at the Location, logs in and reads the account', async () => {
      const user = { username: 'Zoë/1', email: 'zoe@example.com', bio: '', image: '', token: expect.any(String) };
      const registered = await guest('POST /users', newUser('Zoë/1', { email: 'Zoe@Example.com ' }));
      expect(result(registered)).toEqual([201, { user }]);
      expect(registered.headers.get('location')).toBe('/api/profiles/Zo%C3%AB%2F1');
      expect(result(await guest('GET /profiles/Zo%C3%AB%2F1'))).toEqual([200, { profile: profile('Zoë/1') }]);

      const loggedIn = await login('ZOE@example.com', PASSWORD);
      expect(result(loggedIn)).toEqual([200, { user }]);
      expect(result(await conduit.client(loggedIn.body.user.token)('GET /user'))).toEqual([200, { user }]);
    });

    test.each([
      [{ email: 'ANN@example.com' }, 'email has already been taken'],
      [{ username: 'ann' }, 'username has already been taken'],
      [{ email: 'nobody' }, 'email'],
      [{ password: 'short' }, 'password'],
      [{ username: '..' }, 'username'],
      [{ username: undefined }, 'username'],
    ])('registering with %j is refused', async (change, message) => {
      expect(result(await guest('POST /users', newUser('new', change)))).toEqual(refusal(422, message));
    });

    test('of two who take one name at once, one gets it', async () => {
      const answers = await Promise.all([1, 2].map(() => guest('POST /users', newUser('twin'))));
      expect(answers.map(({ status }) => status).sort()).toEqual([201, 422]);
    });

    test('a wrong password and an unknown address get the same answer', async () => {
      for (const email of ['ann@example.com', 'nobody@example.com']) {
        expect(result(await login(email, 'wrong password'))).toEqual(refusal(401, 'email or password is invalid'));
      }
    });

    test('an update takes a whole settings form, and changes only what it may', async () => {
      const cy = await register('cy');
      const { user } = (await cy('GET /user')).body;
      const updated = await cy('PUT /user', {
        user: { ...user, id: 'other', bio: 'Hello', image: null, password: '' },
      });
      expect(result(updated)).toEqual([200, { user: { ...user, bio: 'Hello', token: expect.any(String) } }]);
      expect((await login('cy@example.com', PASSWORD)).status).toBe(200);

      await cy('PUT /user', { user: { email: 'cyan@example.com', password: 'a new password' } });
      expect((await login('cyan@example.com', PASSWORD)).status).toBe(401);
      expect((await login('cyan@example.com', 'a new password')).body.user).toMatchObject({
        username: 'cy',
        bio: 'Hello',
      });
    });

    test.each([
      [{ username: 'bob', bio: 'Lost' }, 'username has already been taken'],
      [{ email: null }, 'email'],
      [{}, 'at least one field'],
    ])('the update %j is refused', async (user, message) => {
      expect(result(await ann('PUT /user', { user }))).toEqual(refusal(422, message));
      expect((await ann('GET /user')).body.user).toMatchObject({ username: 'ann', bio: '' });
    });
  });

  test('following shows to the follower alone, and can be repeated and undone', async () => {
    const [following, notFollowing] = [true, false].map((is) => [200, { profile: profile('bob', is) }]);
    expect(result(await ann('POST /profiles/bob/follow'))).toEqual(following);
    expect(result(await ann('POST /profiles/bob/follow'))).toEqual(following);
    expect(result(await ann('GET /profiles/bob'))).toEqual(following);
    expect(result(await guest('GET /profiles/bob'))).toEqual(notFollowing);
    expect(result(await ann('DELETE /profiles/bob/follow'))).toEqual(notFollowing);
    expect(result(await ann('GET /profiles/bob'))).toEqual(notFollowing);
  });

  describe('articles', () => {
    const titles = async (client: Client, path: string) => {
      const { articles, articlesCount } = (await client(`GET ${path}`)).body;
      return [articles.map((article: { title: string }) => article.title).join(), articlesCount];
    };

    test('an article is at its Location with sorted tags, and in the list without its body', async () => {
      const created = await ann('POST /articles', draft("Ann's café", ['tea', 'cake', 'tea ', '']));
      const preview = {
        slug: expect.stringMatching(/^ann-s-café-\w+$/),
        title: "Ann's café",
        description: 'About',
        tagList: ['cake', 'tea'],
        createdAt: TIME,
        updatedAt: TIME,
        favorited: false,
        favoritesCount: 0,
        author: profile('ann'),
      };
      expect(result(created)).toEqual([201, { article: { ...preview, body: 'Text' } }]);
      expect(await (await fetch(conduit.url + created.headers.get('location'))).json()).toEqual(created.body);
      expect(result(await guest('GET /articles'))).toEqual([200, { articles: [preview], articlesCount: 1 }]);
    });

    test('the list is filtered and paged, the feed holds those followed, and tags are sorted', async () => {
      const first = await publish(ann, 'A', ['web', 'Zoo']);
      await publish(bob, 'B', ['web', 'api']);
      await publish(ann, 'Feed');
      await bob(`POST ${first}/favorite`);
      await bob('POST /profiles/ann/follow');

      expect(await titles(guest, '/articles?tag=&limit=')).toEqual(['Feed,B,A', 3]);
      expect(await titles(guest, '/articles?limit=1&offset=1')).toEqual(['B', 3]);
      expect(await titles(guest, '/articles?offset=9007199254740991')).toEqual(['', 3]);
      expect(await titles(guest, '/articles?tag=web')).toEqual(['B,A', 2]);
      expect(await titles(guest, '/articles?tag=web&author=ann')).toEqual(['A', 1]);
      expect(await titles(guest, '/articles?favorited=bob')).toEqual(['A', 1]);
      expect(await titles(guest, "/articles?author='--")).toEqual(['', 0]);
      expect(await titles(bob, '/articles/feed')).toEqual(['Feed,A', 2]);
      expect(await titles(bob, '/articles/feed?offset=1')).toEqual(['A', 2]);
      expect(await titles(ann, '/articles/feed')).toEqual(['', 0]);
      expect((await bob(`GET ${first}`)).body.article.author).toEqual(profile('ann', true));
      expect(result(await guest('GET /tags'))).toEqual([200, { tags: ['Zoo', 'api', 'web'] }]);
    });

    test('an update takes the whole article back, keeps what it omits, and moves the slug with the title', async () => {
      const path = await publish(ann, 'Old', ['kept']);
      const { article } = (await ann(`GET ${path}`)).body;
      const whole = await ann(`PUT ${path}`, { article: { ...article, body: 'New text', favoritesCount: 9 } });
      expect(result(whole)).toEqual([200, { article: { ...article, body: 'New text', updatedAt: TIME } }]);
      expect((await ann(`PUT ${path}`, { article: { description: 'New' } })).body.article.tagList).toEqual(['kept']);

      const moved = (await ann(`PUT ${path}`, { article: { title: 'New', tagList: [] } })).body.article;
      expect(moved).toMatchObject({ slug: expect.stringMatching(/^new-/), body: 'New text', tagList: [] });
      expect((await guest(`GET ${path}`)).status).toBe(404);
    });

    test('only the author changes or deletes an article, and its tags and comments go with it', async () => {
      const path = await publish(ann, 'Mine', ['gone']);
      await bob(`POST ${path}/comments`, { comment: { body: 'Hi' } });
      expect(result(await bob(`PUT ${path}`, draft('Yours')))).toEqual(refusal(403));
      expect(result(await bob(`DELETE ${path}`))).toEqual(refusal(403));
      expect(await titles(guest, '/articles')).toEqual(['Mine', 1]);

      expect(result(await ann(`DELETE ${path}`))).toEqual([204, undefined]);
      expect((await guest('GET /tags')).body).toEqual({ tags: [] });
      expect(await db().selectFrom('comments').selectAll().execute()).toEqual([]);
    });

    test('a favorite counts once for each user', async () => {
      const path = await publish(ann, 'Liked');
      const state = ({ status, body }: Answer) => [status, body.article.favorited, body.article.favoritesCount];
      expect(state(await ann(`POST ${path}/favorite`))).toEqual([200, true, 1]);
      const answers = await Promise.all([1, 2, 3, 4].map(() => bob(`POST ${path}/favorite`)));
      expect(answers.map(state)).toEqual(Array(4).fill([200, true, 2]));
      expect(state(await guest(`GET ${path}`))).toEqual([200, false, 2]);
      expect(state(await bob(`DELETE ${path}/favorite`))).toEqual([200, false, 1]);
    });

    test('when the tags cannot be stored, neither is the article, and the 500 tells nothing', async () => {
      await sql`alter table article_tags rename to away`.execute(db());
      const failed = await ann('POST /articles', draft('Half', ['tag']));
      await sql`alter table away rename to article_tags`.execute(db());

      expect(result(failed)).toEqual([500, { errors: { body: ['Something went wrong on the server'] } }]);
      expect(await titles(guest, '/articles')).toEqual(['', 0]);
      expect(JSON.stringify(conduit.app.logs)).toContain('article_tags');
    });
  });

  test('comments are listed newest first, and deleted by their author alone', async () => {
    const [path, other] = [await publish(ann, 'Talk'), await publish(ann, 'Other')];
    const first = await bob(`POST ${path}/comments`, { comment: { body: 'First' } });
    const second = (await ann(`POST ${path}/comments`, { comment: { body: 'Second' } })).body.comment;
    const comment = { id: expect.any(Number), body: 'First', createdAt: TIME, updatedAt: TIME, author: profile('bob') };
    const own = `${path}/comments/${first.body.comment.id}`;
    expect(result(first)).toEqual([200, { comment }]);
    expect(first.headers.get('location')).toBe(`/api${own}`);
    expect(result(await guest(`GET ${path}/comments`))).toEqual([200, { comments: [second, comment] }]);

    expect(result(await ann(`DELETE ${own}`))).toEqual(refusal(403));
    expect(result(await bob(`DELETE ${own.replace(path, other)}`))).toEqual(refusal(404, 'No such comment'));
    expect(result(await bob(`DELETE ${own}`))).toEqual([204, undefined]);
    expect((await guest(`GET ${path}/comments`)).body).toEqual({ comments: [second] });
  });

  test('a front end on another origin may send a token, and can read an error', async () => {
    const origin = 'https://front.example';
    const asks = {
      'access-control-request-method': 'PUT',
      'access-control-request-headers': 'authorization,content-type',
    };
    const preflight = await fetch(`${conduit.url}/api/user`, { method: 'OPTIONS', headers: { origin, ...asks } });
    expect(preflight.status).toBe(204);
    expect(preflight.headers.get('access-control-allow-methods')).toContain('PUT');
    expect(preflight.headers.get('access-control-allow-headers')).toMatch(/authorization/i);

    const refused = await fetch(`${conduit.url}/api/user`, { headers: { origin } });
    expect([refused.status, refused.headers.get('access-control-allow-origin')]).toEqual([401, '*']);
  });

  describe('errors', () => {
    test.each([
      'GET /user',
      'PUT /user',
      'POST /profiles/bob/follow',
      'DELETE /profiles/bob/follow',
      'GET /articles/feed',
      'POST /articles',
      'PUT /articles/a',
      'DELETE /articles/a',
      'POST /articles/a/comments',
      'DELETE /articles/a/comments/1',
      'POST /articles/a/favorite',
      'DELETE /articles/a/favorite',
    ])('%s needs a valid token', async (request) => {
      const answer = await guest(request);
      expect(result(answer)).toEqual(refusal(401));
      expect(answer.headers.get('www-authenticate')).toMatch(/^Token/);
      expect(result(await conduit.client('not.a.token')(request))).toEqual(refusal(401));
    });

    test.each([
      'GET /profiles/nobody',
      'POST /profiles/nobody/follow',
      'DELETE /profiles/nobody/follow',
      'GET /articles/none',
      'PUT /articles/none',
      'DELETE /articles/none',
      'GET /articles/none/comments',
      'POST /articles/none/comments',
      'DELETE /articles/none/comments/1',
      'POST /articles/none/favorite',
      'DELETE /articles/none/favorite',
      'GET /nothing',
    ])('%s is not found', async (request) => {
      const body = /^(PUT|POST)/.test(request) ? { ...draft('Title'), comment: { body: 'Hi' } } : undefined;
      expect(result(await ann(request, body))).toEqual(refusal(404));
    });

    test.each<[string, unknown, string]>([
      ['POST /users/login', { user: { email: 'ann@example.com' } }, 'password'],
      ['POST /articles', undefined, ''],
      ['POST /articles', {}, 'article'],
      ['POST /articles', draft(''), 'title'],
      ['POST /articles', draft('a\0b'), 'NUL'],
      ['POST /articles', draft('Title', 'tag'), 'tagList'],
      ['POST /articles', draft('Title', [1]), 'tagList'],
      ['PUT /articles/a', { article: { body: null } }, 'body'],
      ['POST /articles/a/comments', { comment: { body: '' } }, 'body'],
      ['DELETE /articles/a/comments/first', undefined, 'id'],
      ['DELETE /articles/a/comments/99999999999', undefined, 'id'],
      ['GET /articles?limit=0', undefined, 'limit'],
      ['GET /articles/feed?offset=-1', undefined, 'offset'],
      ['GET /profiles/a%00', undefined, 'NUL'],
    ])('%s with %j is a 422', async (request, body, message) => {
      expect(result(await ann(request, body))).toEqual(refusal(422, message));
    });
  });

  // Last, since it goes over the answers that the tests above were given.
  test('all 19 operations have succeeded, and every answer is as the OpenAPI document says', async () => {
    const { paths, components } = JSON.parse(await (await fetch(`${conduit.url}/openapi.json`)).text());
    const ajv = new Ajv({ strict: false, validateFormats: false });
    const succeeded = new Set<string>();
    expect(Object.values(components.securitySchemes)).toMatchObject([{ type: 'apiKey', name: 'Authorization' }]);

    for (const { method, path, status, body } of conduit.answers) {
      const template = conduit.app.match(method, `/api${path}`)?.route.path.replace(/:(\w+)/g, '{$1}');
      // Any route can give a 500 or refuse a NUL, which the document covers with its default response.
      if (template === undefined || status === 500 || path.includes('%00')) continue;
      const { summary, responses } = paths[template][method.toLowerCase()];
      const schema = responses[status]?.content?.['application/json'].schema;
      const fits = schema ? ajv.validate({ ...schema, components }, body) : status in responses && body === undefined;
      expect([method, path, status, fits]).toEqual([method, path, status, true]);
      if (status < 300) succeeded.add(summary);
    }
    expect(succeeded.size).toBe(19);
  });
}
