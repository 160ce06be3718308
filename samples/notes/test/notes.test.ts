import { createTestApp, type TestApp } from 'holdfast/testing';
import { AppModule } from '../src/app.module';
import { Board } from '../src/notes/board';
import { plugins } from '../src/plugins';

const GIF = Buffer.from('R0lGODlhAQABAAAAACH5BAEKAAEALAAAAAABAAEAAAICTAEAOw==', 'base64');

let app: TestApp;
beforeEach(async () => void (app = await createTestApp(AppModule, { strict: true, plugins: plugins({}) })));
afterEach(() => app.close());

/** A browser without scripts: it keeps its cookie and posts forms. */
function visitor() {
  const headers = { accept: 'text/html', cookie: '' };
  const send = async (method: 'GET' | 'POST', url: string, payload?: FormData) => {
    const response = await app.inject({ method, url, headers: { ...headers }, payload });
    for (const { name, value } of response.cookies) headers.cookie = `${name}=${value}`;
    return response;
  };
  const post = (url: string, fields?: Record<string, string | Blob>) => {
    const form = new FormData();
    for (const [name, value] of Object.entries(fields ?? {})) form.append(name, value);
    return send('POST', url, fields && form);
  };
  return { get: (url: string) => send('GET', url), post };
}

async function member(name: string) {
  const one = visitor();
  expect((await one.post('/join', { name, password: 'long enough' })).headers.location).toBe('/');
  return one;
}

test('a stranger is sent to sign in, a script gets a 401, and assets are public', async () => {
  expect((await visitor().get('/')).headers.location).toBe('/sign-in');
  expect((await app.inject('/changes')).statusCode).toBe(401);
  expect((await app.inject('/assets/style.css')).headers['content-type']).toContain('text/css');
  expect((await visitor().get('/nowhere')).body).toContain('There is nothing at this address.');
});

test('a member signs out, and signs in again only with the right password', async () => {
  const one = await member('Gardener');
  expect((await one.get('/')).body).toContain('Welcome, Gardener.');
  expect((await one.get('/')).body).not.toContain('Welcome');
  await one.post('/sign-out');
  const wrong = await one.post('/sign-in', { name: 'Gardener', password: 'not my password' });
  expect([wrong.statusCode, (await one.get('/')).statusCode]).toEqual([422, 303]);
  expect(wrong.body).toContain('do not match');
  expect(wrong.body).not.toContain('not my password');
  await one.post('/sign-in', { name: ' gardener ', password: 'long enough' });
  expect((await one.get('/')).statusCode).toBe(200);
});

test('a form comes back with every error and with what was typed, as text', async () => {
  const { body } = await visitor().post('/join', { name: '"><b>', password: 'short' });
  for (const text of ['Use 2 to 24', 'Use 8 to 200', 'value="&quot;&gt;&lt;b&gt;"']) expect(body).toContain(text);
  await member('Gardener');
  expect((await visitor().post('/join', { name: 'GARDENER', password: 'long enough' })).body).toContain('is taken');
  expect((await visitor().post('/join')).statusCode).toBe(422);
  expect((await visitor().post('/join', { 'name[toString]': 'x' })).statusCode).toBe(422);
});

test('the eleventh try in a minute is refused', async () => {
  for (let tries = 0; tries < 10; tries++) await visitor().post('/sign-in', { name: '', password: '' });
  expect((await visitor().post('/sign-in', { name: '', password: '' })).statusCode).toBe(429);
});

test('a picture is served as what its bytes are, to members only', async () => {
  const one = await member('Gardener');
  await one.post('/notes', { title: 'Dot', picture: new Blob([GIF], { type: 'text/html' }) });
  const [link = ''] = /\/notes\/[\w-]+\/picture/.exec((await one.get('/')).body) ?? [];
  const picture = await one.get(link);
  expect([picture.headers['content-type'], picture.rawPayload]).toEqual(['image/gif', GIF]);
  expect((await app.inject(link)).statusCode).toBe(401);
});

test.each([
  ['Choose a PNG', new Blob(['<svg/>'], { type: 'image/png' })],
  ['up to 2 MB', new Blob([GIF, Buffer.alloc(2_000_000)])],
])('a bad picture gets the form back, saying "%s"', async (message, picture) => {
  const { body } = await (await member('Gardener')).post('/notes', { title: 'Kept', picture });
  for (const text of [message, 'value="Kept"']) expect(body).toContain(text);
  expect(app.get(Board).list()).toEqual([]);
});

test('only its author takes a note down', async () => {
  const [author, other] = [await member('Gardener'), await member('Baker')];
  await author.post('/notes', { title: 'Mine', text: 'one\r\ntwo' });
  const [note] = app.get(Board).list();
  expect(note).toMatchObject({ author: 'Gardener', text: 'one\ntwo' });
  const link = app.urls.reverse('remove', { id: String(note?.id) });
  expect([(await other.post(link)).statusCode, (await author.post(link)).statusCode]).toEqual([403, 303]);
  expect((await app.inject('/api/stats')).json()).toEqual({ notes: 0 });
});
