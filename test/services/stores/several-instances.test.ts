import { readFileSync } from 'node:fs';
import { request, type IncomingHttpHeaders, type RequestOptions } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { ModuleKind, ScriptTarget, transpileModule } from 'typescript';
import { BUILD_TIMEOUT, scratchProject } from '../../support/built';
import { startNginx, type Nginx } from '../../support/nginx';
import { startNode, until } from '../../support/process';
import { startRedis, type RedisServer } from '../../support/redis';

interface Answer {
  status: number | undefined;
  headers: IncomingHttpHeaders;
  body: string;
}

let project: Awaited<ReturnType<typeof scratchProject>>;
let redis: RedisServer;
let nginx: Nginx;
let instances: Awaited<ReturnType<typeof startNode>>[] = [];

function startInstance(port = '0') {
  return startNode([join(project.dir, 'instance.js')], { env: { REDIS_URL: redis.url, PORT: port } });
}

/** The client has a loopback address of its own, so that it differs from nginx's. */
function send(path: string, options: RequestOptions = {}, base = nginx.url): Promise<Answer> {
  return new Promise((resolve, reject) => {
    request(base + path, { localAddress: '127.0.0.2', agent: false, ...options }, (response) => {
      text(response).then((body) => resolve({ status: response.statusCode, headers: response.headers, body }), reject);
    })
      .on('error', reject)
      .end();
  });
}

async function signIn(): Promise<{ headers: { cookie: string } }> {
  const { headers } = await send('/login', { method: 'POST' });
  return { headers: { cookie: headers['set-cookie']![0].split(';')[0] } };
}

const times = <T>(count: number, make: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, i) => make(i)));
const distinct = (values: unknown[]) => [...new Set(values)];
const pidsOf = (answers: Answer[]) => distinct(answers.map(({ headers }) => headers['x-pid']));

beforeAll(async () => {
  const compilerOptions = {
    module: ModuleKind.CommonJS,
    target: ScriptTarget.ES2022,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  const { outputText } = transpileModule(readFileSync(join(__dirname, 'instance.ts'), 'utf8'), { compilerOptions });
  project = await scratchProject({ 'instance.js': outputText });
  redis = await startRedis();
  for (let i = 0; i < 2; i++) instances.push(await startInstance());
  nginx = await startNginx(instances.map(({ url }) => url));
}, BUILD_TIMEOUT);

afterAll(async () => {
  await nginx?.close();
  await Promise.all(instances.map((instance) => instance.stop()));
  instances = [];
  await redis?.close();
  project?.remove();
});

describe('two processes behind nginx', () => {
  it('see the real client address, whatever the client claims', async () => {
    const headers = { 'x-forwarded-for': '198.51.100.1' };
    expect((await send('/ip', { headers })).body).toBe('127.0.0.2');
    expect((await send('/ip', { headers }, instances[0].url)).body).toBe('127.0.0.2');
  });

  it.each(['/fixed', '/smooth'])('share exactly one budget on %s', async (path) => {
    const answers = await times(80, (i) => send(path, { headers: { 'x-forwarded-for': `198.51.100.${i}` } }));
    const allowed = answers.filter(({ status }) => status === 200);
    expect([allowed.length, answers.filter(({ status }) => status === 429).length]).toEqual([25, 55]);
    expect(distinct(allowed.map(({ headers }) => headers['ratelimit-remaining']))).toHaveLength(25);
    for (const { url } of instances) expect((await send(path, {}, url)).status).toBe(429);
    expect((await send(path, { localAddress: '127.0.0.3' })).status).toBe(200);
  });

  it('share one login, and one logout', async () => {
    const signedIn = await signIn();
    const answers = await times(4, () => send('/me', signedIn));
    expect([distinct(answers.map(({ body }) => body)), pidsOf(answers).length]).toEqual([['ann'], 2]);
    await send('/logout', { ...signedIn, method: 'POST' });
    expect(distinct(await times(4, async () => (await send('/me', signedIn)).status))).toEqual([401]);
  });

  it('share one cache, and its invalidation', async () => {
    const first = await send('/page');
    const answers = await times(4, () => send('/page'));
    expect([distinct(answers.map(({ body }) => body)), pidsOf(answers).length]).toEqual([[first.body], 2]);
    await send('/page', { method: 'DELETE' });
    for (const { url } of instances) expect((await send('/page', {}, url)).body).not.toBe(first.body);
  });

  it('lose no request, and count each once, while one and then the other is restarted', async () => {
    // nginx repeats a GET that was cut off, which would then be counted twice. The next test is about POST.
    const work = await signIn();
    const answers: Answer[] = [];
    let running = true;
    const clients = times(8, async () => {
      while (running) answers.push(await send('/work', work));
    });
    const served = (index: number) => until(() => pidsOf(answers).includes(String(instances[index].child.pid)));
    try {
      for (const index of [0, 1]) {
        await served(index);
        await instances[index].stop();
        instances[index] = await startInstance(new URL(instances[index].url).port);
        await served(index);
      }
    } finally {
      running = false;
      await clients;
    }
    expect(distinct(answers.map(({ status, body }) => `${status} ${body}`))).toEqual(['200 done']);
    expect(pidsOf(answers)).toHaveLength(4);
    expect(Math.min(...answers.map(({ headers }) => Number(headers['ratelimit-remaining'])))).toBe(
      1_000_000 - answers.length,
    );
  }, 120_000);

  it('serve the POSTs that were still waiting to be accepted when one was told to stop', async () => {
    const work = { ...(await signIn()), method: 'POST' };
    const { child, url, exited } = instances[0];
    let answered = 0;
    child.kill('SIGSTOP');
    const pending = times(40, () => send('/work', work).finally(() => answered++));
    try {
      await until(() => answered === 20);
      // One more round trip, so that nginx has passed on the last of the forty.
      await send('/ip', {}, instances[1].url);
      child.kill('SIGTERM');
    } finally {
      child.kill('SIGCONT');
    }
    const answers = await pending;
    await exited;
    instances[0] = await startInstance(new URL(url).port);
    expect([distinct(answers.map(({ status }) => status)), pidsOf(answers).length]).toEqual([[201], 2]);
  }, 120_000);
});

it.each([
  ['stopped', () => redis.stop(), () => redis.start()],
  ['frozen', () => redis.pause(), () => redis.resume()],
])('while Redis is %s each feature answers within a second, and all recover', async (_, leave, comeBack) => {
  const signedIn = await signIn();
  const client = { localAddress: '127.0.0.4' };
  const kept = (await send('/page')).body;
  await leave();
  try {
    const expected: [string, RequestOptions, number][] = [
      ['/open', client, 200],
      ['/fixed', client, 503],
      ['/page', {}, 200],
      ['/me', signedIn, 503],
      ['/login', { method: 'POST' }, 503],
      ['/ip', signedIn, 200],
    ];
    for (const { url } of instances) {
      for (const [path, options, status] of expected) {
        const answer = await send(path, { ...options, signal: AbortSignal.timeout(1000) }, url);
        expect([path, answer.status, answer.headers['set-cookie']]).toEqual([path, status, undefined]);
        expect(answer.body).not.toBe(kept);
      }
    }
  } finally {
    await comeBack();
  }
  for (const { url } of instances) await until(async () => (await send('/fixed', client, url)).status === 200);
  const again = await signIn();
  const page = (await send('/page')).body;
  for (const { url } of instances) {
    expect([(await send('/me', again, url)).body, (await send('/page', {}, url)).body]).toEqual(['ann', page]);
  }
});
