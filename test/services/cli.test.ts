import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { BUILD_TIMEOUT, built, scratchProject, writeFiles } from '../support/built';
import { accepts, freePort, launch, root, run, runOk, startNode, until } from '../support/process';

// These need no service. They are here for their many runs of tsc. One project goes through them in order.
jest.setTimeout(BUILD_TIMEOUT);

let scratch: Awaited<ReturnType<typeof scratchProject>>;
let cwd: string;
let cli: string;
const holdfast = (...args: string[]) => run(process.execPath, [cli, ...args], { cwd });
const read = (file: string) => readFileSync(join(cwd, file), 'utf8');
const edit = (file: string, from: string, to: string) => writeFiles(cwd, { [file]: read(file).replace(from, to) });

beforeAll(async () => {
  cli = join(await built(), 'cli/main.js');
  scratch = await scratchProject({ 'my work/.keep': '' });
  await runOk(process.execPath, [cli, 'new', 'shop'], { cwd: join(scratch.dir, 'my work') });
  cwd = join(scratch.dir, 'my work/shop');
});
afterAll(() => scratch.remove());

test('a new project holds a tarball of the running copy', async () => {
  const { stdout } = await runOk('tar', ['-tzf', 'vendor/holdfast.tgz'], { cwd });
  const wanted = ['package/package.json', 'package/dist/cli/main.js', 'package/src/cli/config.schema.json'];
  expect(stdout.split('\n')).toEqual(expect.arrayContaining(wanted));
});

test('a new project is strict in its app, its test and its check, and passes that check', async () => {
  for (const file of ['src/main.ts', 'src/app.controller.test.ts']) expect(read(file)).toContain('{ strict: true }');
  expect(JSON.parse(read('package.json')).scripts.check).toBe('holdfast check --strict');
  expect(await holdfast('check', '--strict')).toMatchObject({ code: 0, stdout: 'No problems in 1 route.\n' });
});

test('dev restarts on a change, outlives a compile error and a crash, and takes the app down with it', async () => {
  const port = await freePort();
  const dev = launch(process.execPath, [cli, 'dev'], { cwd, env: { PORT: String(port), HOST: '127.0.0.1' } });
  const answer = async () => (await fetch(`http://127.0.0.1:${port}/hello`)).text();
  const answers = (text: string) => until(async () => (await answer()).includes(text), 120_000);
  try {
    await answers('Hello, world');
    edit('src/app.service.ts', 'return `Hello', 'return missing + `Welcome');
    await dev.waitFor(/error TS2304[^]*last good build keeps running/, 120_000);
    expect(await answer()).toContain('Hello, world');

    edit('src/app.service.ts', 'missing + ', '');
    edit('src/main.ts', 'main().catch(', 'if (process.pid) process.exit(3);\nmain().catch(');
    await dev.waitFor(/The app exited \(3\)/, 120_000);
    edit('src/main.ts', 'if (process.pid) process.exit(3);\n', '');
    await answers('Welcome, world');
  } finally {
    const { code } = await dev.stop();
    edit('src/app.service.ts', 'Welcome', 'Hello');
    expect(code).toBe(0);
  }
  expect(await accepts(port)).toBe(false);
});

test('everything that generate writes builds, is served, and passes its tests and the linter', async () => {
  const parts = [
    'module admin',
    'controller admin',
    'service admin',
    'interceptor timing',
    'resource admin/categories',
    'resource users',
  ];
  for (const part of parts)
    expect(await holdfast('generate', ...part.split(' '))).toMatchObject({ code: 0, stderr: '' });
  expect(await holdfast('build')).toMatchObject({ code: 0, stderr: 'Building src…\n' });
  expect(read('src/route-names.d.ts')).toContain("'users.get': ['id'];");

  const app = await startNode([cli, 'start'], { cwd });
  try {
    for (const path of ['/admin', '/admin/categories', '/users']) {
      const { status, headers } = await fetch(app.url + path);
      expect([status, headers.get('server-timing')]).toEqual([200, expect.stringContaining('timing;dur=')]);
    }
  } finally {
    await app.stop();
  }
  const bin = (path: string) => join(root, 'node_modules', path);
  expect((await runOk(process.execPath, [bin('jest/bin/jest.js'), '-i'], { cwd })).stderr).toContain(
    '13 passed, 13 total',
  );
  await runOk(process.execPath, [bin('eslint/bin/eslint.js'), '.'], { cwd });
});

test('types writes the file again, and leaves one of the same name that is not its own', async () => {
  const written = read('src/route-names.d.ts');
  writeFiles(cwd, { 'src/route-names.d.ts': '// mine' });
  expect(await holdfast('types')).toMatchObject({ code: 1, stderr: expect.stringContaining('left alone') });
  expect(read('src/route-names.d.ts')).toBe('// mine');

  rmSync(join(cwd, 'src/route-names.d.ts'));
  expect((await holdfast('types')).code).toBe(0);
  expect(read('src/route-names.d.ts')).toBe(written);
});

test('a misspelt route name fails the build', async () => {
  edit('src/users/users.controller.ts', "reverse('users.get'", "reverse('users.gte'");
  expect(await holdfast('build')).toMatchObject({ code: 1, stderr: expect.stringMatching(/error TS\d+.*users\.gte/) });
});

test("the hello sample starts from this repository's config file", async () => {
  const app = await startNode([cli, 'start', 'hello']);
  try {
    expect(await (await fetch(app.url)).json()).toEqual({ try: '/hello/world' });
    expect(await (await fetch(`${app.url}/hello/world`)).json()).toEqual({ message: 'Hello, world!' });
  } finally {
    await app.stop();
  }
});
