import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { BUILD_TIMEOUT, built, scratchProject, writeFiles } from '../../support/built';
import { launch, root, run, until } from '../../support/process';

// These need no service. They are here for their many runs of tsc. One project goes through them in order.
jest.setTimeout(BUILD_TIMEOUT);

const CONFIG = 'nest-cli-like.config.json';

/**
 * An app with a route of each name. Its root module imports its own client, and calls these methods of it. It does
 * without the types of Holdfast and of Node, which would take most of each run of tsc.
 */
const appWith = (names: string[], calls = names) => `declare const require: (name: string) => any;
const { Module } = require('holdfast');
${calls.length > 0 ? "import { createClient } from './api';\nconst api = createClient({ baseUrl: 'http://localhost' });" : ''}
export const calls = [${calls.map((name) => `() => api.${name}()`).join(', ')}];

@Module({ routes: [${names.map((name) => `{ method: 'GET', path: '/${name}', name: '${name}', handler: () => 1 }`).join(', ')}] })
export class AppModule {}
`;

let scratch: Awaited<ReturnType<typeof scratchProject>>;
let cwd: string;
let cli: string;
const holdfast = (...args: string[]) => run(process.execPath, [cli, ...args], { cwd });
const read = (file: string) => readFileSync(join(cwd, file), 'utf8');
const exists = (file: string) => existsSync(join(cwd, file));

beforeAll(async () => {
  cli = join(await built(), 'cli/main.js');
  scratch = await scratchProject();
  cwd = join(scratch.dir, 'server');
  writeFiles(cwd, {
    [CONFIG]: '{ "client": "src/api.ts" }',
    'tsconfig.json': JSON.stringify({
      extends: join(root, 'samples/tsconfig.base.json'),
      compilerOptions: { types: [], lib: ['ES2022', 'WebWorker'] },
    }),
    'src/main.ts': "console.log('started');\nsetInterval(() => {}, 1000);\n",
  });
});
afterAll(() => scratch.remove());

describe('a client among the sources, which the root module imports', () => {
  test('a first build that cannot write it says why, and leaves no stand-in', async () => {
    writeFiles(cwd, { 'src/app.module.ts': appWith(['one', 'one']) });
    expect(await holdfast('build')).toMatchObject({ code: 1, stderr: expect.stringContaining('[ROUTE_CONFLICT]') });
    expect(exists('src/api.ts')).toBe(false);
  });

  test('a first build writes it and compiles it', async () => {
    writeFiles(cwd, { 'src/app.module.ts': appWith(['one']) });
    expect(await holdfast('build')).toMatchObject({ code: 0, stderr: 'Building src…\n' });
    expect(read('dist/api.js')).toContain('/one');
    expect(await holdfast('client', '--check')).toMatchObject({ code: 0, stderr: '' });
  });

  test('with a new route and its first use, --check fails and repairs nothing', async () => {
    const old = read('src/api.ts');
    writeFiles(cwd, { 'src/app.module.ts': appWith(['one', 'two']) });
    expect(await holdfast('client', '--check')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/error TS2339[^]*src\/api\.ts is out of date\. Run: holdfast client\n$/),
    });
    expect(read('src/api.ts')).toBe(old);
  });

  test('dev updates it with one restart for each change, and writes it again once it is deleted', async () => {
    const dev = launch(process.execPath, [cli, 'dev'], { cwd });
    try {
      await dev.waitFor(/started/, 120_000);
      const written = read('src/api.ts');
      expect(written).toContain('/two');

      rmSync(join(cwd, 'src/api.ts'));
      await dev.waitFor(/started[^]*started/, 120_000);
      expect(read('src/api.ts')).toBe(written);

      writeFiles(cwd, { 'src/main.ts': read('src/main.ts').replace('started', 'changed') });
      await dev.waitFor(/changed/, 120_000);
      expect(dev.output()).toBe('Building src…\nstarted\nBuilding src…\nstarted\nBuilding src…\nchanged\n');
    } finally {
      await dev.stop();
    }
  });

  test('a command that builds if needed repairs one that an edit has broken', async () => {
    const written = read('src/api.ts');
    writeFiles(cwd, { 'src/api.ts': `${written}\nbroken();\n` });
    expect(await holdfast('check')).toMatchObject({ code: 0, stdout: 'No problems in 2 routes.\n' });
    expect(read('src/api.ts')).toBe(written);
  });
});

describe("a client in a front end's folder", () => {
  const file = '../web/api.ts';

  test('build leaves a folder that is not there unmade, as in an image of the server alone', async () => {
    rmSync(join(cwd, 'src/api.ts'));
    writeFiles(cwd, { [CONFIG]: JSON.stringify({ client: file }), 'src/app.module.ts': appWith(['one'], []) });
    expect(await holdfast('build')).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('folder does not exist'),
    });
    expect(exists('../web')).toBe(false);
  });

  test('without it the build is still current, and dev writes it and outlives a start-up problem', async () => {
    writeFiles(cwd, { '../web/index.html': '' });
    expect(await holdfast('check')).toMatchObject({ code: 0, stderr: '' });
    expect(exists(file)).toBe(false);

    const dev = launch(process.execPath, [cli, 'dev'], { cwd });
    try {
      await dev.waitFor(/changed/, 120_000);
      expect(dev.output()).toBe(`Wrote ${file}.\nchanged\n`);
      rmSync(join(cwd, file));
      await until(() => read(file).includes('/one'), 120_000);

      writeFiles(cwd, { 'src/app.module.ts': appWith(['two', 'two'], []) });
      await dev.waitFor(/\[ROUTE_CONFLICT\][^]*was not updated\.\nchanged/, 120_000);
    } finally {
      await dev.stop();
    }
  });

  test('code that does not compile, or has a start-up problem, fails the build and leaves it alone', async () => {
    const written = read(file);
    expect(await holdfast('build')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/\[ROUTE_CONFLICT\][^]*The client \.\.\/web\/api\.ts was not updated\.\n$/),
    });
    writeFiles(cwd, { 'src/app.module.ts': `${appWith(['two'], [])}export const wrong: number = '';` });
    expect(await holdfast('build')).toMatchObject({ code: 1, stderr: expect.stringContaining('error TS2322') });
    expect(read(file)).toBe(written);
    expect(written).not.toContain('/two');
  });
});

test('build --all builds a project after the one whose client it imports', async () => {
  const projects = { caller: { sourceRoot: 'caller' }, shop: { client: 'caller/shop.ts' } };
  writeFiles(cwd, {
    [CONFIG]: JSON.stringify({ projects }),
    'src/app.module.ts': appWith(['one'], []),
    'caller/main.ts': "import { createClient } from './shop';\nvoid createClient({ baseUrl: '' }).one();\n",
  });
  expect(await holdfast('build', '--all')).toMatchObject({
    code: 0,
    stderr: 'Building shop…\nWrote caller/shop.ts.\nBuilding caller…\n',
  });
});
