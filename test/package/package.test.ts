// Installs the package as its users do. These tests need the npm registry.
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, posix } from 'node:path';
import { pathToFileURL } from 'node:url';
import { writeFiles } from '../support/built';
import { findProgram, root, run, runOk, startNode } from '../support/process';
import { env, install, node, npm } from './support';

jest.setTimeout(600_000);

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entryPoints = Object.keys(manifest.exports)
  .filter((path) => path !== './package.json')
  .map((path) => posix.join('holdfast', path));
const scratch = mkdtempSync(join(tmpdir(), 'holdfast-package-'));
const tarball = join(scratch, `holdfast-${manifest.version}.tgz`);

/** A copy of the small app, with its sources once as CommonJS and once as ES modules, and a use of every entry point. */
function copyApp(name: string): string {
  const dir = join(scratch, name);
  cpSync(join(__dirname, 'app'), dir, { recursive: true });
  writeFiles(dir, {
    'src/entry-points.ts': entryPoints.map((path, at) => `export * as entry${at} from '${path}';\n`).join(''),
  });
  cpSync(join(dir, 'src'), join(dir, 'esm'), { recursive: true });
  return dir;
}

async function expectToServe(cwd: string, ...args: string[]): Promise<void> {
  const server = await startNode(args, { cwd, env });
  const post = (body: object) =>
    fetch(`${server.url}/users`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
  try {
    expect(await (await fetch(`${server.url}/users/7`)).json()).toEqual({ id: 7, url: '/users/7' });
    expect(await (await post({ email: 'a@example.com', age: 30 })).json()).toEqual({
      email: 'a@example.com',
      age: 30,
      role: 'reader',
    });
    expect(await (await post({ email: 'nobody', age: 30 })).json()).toMatchObject({
      status: 400,
      errors: [{ path: 'email' }],
    });
  } finally {
    await server.stop();
  }
}

async function expectToCompileAndServe(dir: string, typescript: string): Promise<void> {
  const out = `out-${typescript}`;
  writeFiles(dir, { 'esm/package.json': '{"type":"module"}', [`${out}/esm/package.json`]: '{"type":"module"}' });
  await node(dir, `node_modules/${typescript}/bin/tsc`, '--outDir', out);
  await expectToServe(dir, `${out}/src/main.js`);
  await expectToServe(dir, `${out}/esm/main.js`);
}

beforeAll(() => npm(root, 'pack', '--pack-destination', scratch));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

describe('the tarball', () => {
  test('passes publint', async () => {
    const { output, code } = await run(join(root, 'node_modules/.bin/publint'), ['run', tarball, '--strict']);
    expect({ code, output }).toMatchObject({ code: 0 });
  });

  test('holds the built package and no source, test or sample', async () => {
    const names = (await runOk('tar', ['-tzf', tarball])).stdout.trim().split('\n');
    expect(names.filter((name) => !/^package\/dist\/.*\.(js|d\.ts)$/.test(name)).sort()).toEqual(
      ['LICENSE', 'README.md', 'package.json', 'src/cli/config.schema.json'].map((name) => `package/${name}`),
    );
  });
});

describe('installed from the tarball', () => {
  let dir: string;
  beforeAll(() => install((dir = copyApp('from tarball')), tarball));

  test('it brings no optional peer', () => {
    expect(
      Object.keys(manifest.peerDependencies).filter((name) => existsSync(join(dir, 'node_modules', name))),
    ).toEqual([]);
  });

  test.each(entryPoints)('%s loads alone, and gives the same values to require and to import', async (path) => {
    const script = `
      const required = require('${path}');
      import('${path}').then((imported) => {
        const names = Object.keys(required);
        console.log(JSON.stringify({ some: names.length > 0, differ: names.filter((name) => imported[name] !== required[name]) }));
      });`;
    expect(JSON.parse((await node(dir, '-e', script)).stdout)).toEqual({ some: true, differ: [] });
  });

  test('a feature whose peer is missing names what to install', async () => {
    const script = `
      const { createApp, Module } = require('holdfast');
      class AppModule {}
      Module({ codecs: [require('holdfast/codecs').msgpack()], routes: [{ method: 'GET', path: '/', handler: () => 1 }] })(AppModule);
      createApp(AppModule, { logger: false });`;
    const { code, output } = await run(process.execPath, ['-e', script], { cwd: dir, env });
    expect(output).toMatch(/\[MISSING_PACKAGE\][^]*npm install msgpackr/);
    expect(code).toBe(1);
  });

  test.each([
    ['5', 'typescript5'],
    ['6', 'typescript'],
    ['7', 'typescript7'],
  ])('the app compiles under strict on TypeScript %s, and runs by require and by import', async (major, name) => {
    expect((await node(dir, `node_modules/${name}/bin/tsc`, '--version')).stdout).toContain(`Version ${major}.`);
    await expectToCompileAndServe(dir, name);
  });

  describe('the client that the command writes', () => {
    const fixture = (name: string) => readFileSync(join(root, 'test/client/fixture', name), 'utf8');
    const strictest = {
      target: 'ES2022',
      module: 'node16',
      strict: true,
      exactOptionalPropertyTypes: true,
      noUncheckedIndexedAccess: true,
      noPropertyAccessFromIndexSignature: true,
      noImplicitReturns: true,
      noUnusedLocals: true,
      noUnusedParameters: true,
      verbatimModuleSyntax: true,
      declaration: true,
      skipLibCheck: true,
      outDir: 'out',
    };
    const config = (lib: string[], types: string[]) =>
      JSON.stringify({ compilerOptions: { ...strictest, lib, types }, files: ['client.ts', 'usage.ts'] });

    beforeAll(async () => {
      writeFiles(dir, {
        'api/nest-cli-like.config.json': '{ "entryFile": "app", "rootModule": "app#ShopModule" }',
        'api/tsconfig.json': '{ "extends": "../tsconfig.json", "compilerOptions": { "skipLibCheck": true } }',
        'api/src/app.ts': fixture('app.ts'),
        'web/package.json': '{ "type": "module" }',
        'web/usage.ts': fixture('usage.ts.txt'),
        'web/dom.json': config(['ES2022', 'DOM'], []),
        'web/node.json': config(['ES2022'], ['node']),
      });
      await node(join(dir, 'api'), '../node_modules/.bin/holdfast', 'client', '--out', '../web/client.ts');
    });

    const compilers = [
      ['5.0', 'typescript50'],
      ['5', 'typescript5'],
      ['6', 'typescript'],
      ['7', 'typescript7'],
    ];
    test.each(compilers)(
      "passes its type tests on TypeScript %s, with the DOM's or Node's types",
      async (version, name) => {
        const tsc = `node_modules/${name}/bin/tsc`;
        expect((await node(dir, tsc, '--version')).stdout).toContain(`Version ${version}.`);
        for (const types of ['dom', 'node']) expect((await node(dir, tsc, '-p', `web/${types}.json`)).output).toBe('');
      },
    );
  });

  test('it runs in plain ts-jest', async () => {
    expect((await npm(dir, 'exec', '--no', '--', 'jest')).output).toMatch(/Tests: +\d+ passed/);
  });

  test('it runs when compiled by SWC', async () => {
    await npm(dir, 'exec', '--no', '--', 'swc', 'src', '-d', 'out-swc', '-C', 'module.type=commonjs');
    await expectToServe(dir, 'out-swc/src/main.js');
  });

  test('it runs in Vitest with SWC', async () => {
    expect((await npm(dir, 'exec', '--no', '--', 'vitest', 'run', '--no-color')).output).toMatch(/Tests +1 passed/);
  });

  test('it runs in Vitest without a plugin, where an imported enum is given as `type`', async () => {
    const { output } = await npm(dir, 'exec', '--no', '--', 'vitest', 'run', '--no-color', '-c', 'vitest.plain.mjs');
    expect(output).toMatch(/Tests +2 passed/);
  });

  test('under tsx, start-up names the missing metadata', async () => {
    const { code, output } = await run(process.execPath, ['--import', 'tsx', 'src/main.ts'], {
      cwd: dir,
      env,
      timeout: 60_000,
    });
    expect(output).toMatch(/\[MISSING_METADATA\] UsersController/);
    expect(code).toBe(1);
  });

  test('under tsx, explicit tokens and types work', () => expectToServe(dir, '--import', 'tsx', 'explicit/main.ts'));

  test('a new project with a generated resource builds, passes its lint and its tests, and serves', async () => {
    await node(scratch, join(dir, 'node_modules/.bin/holdfast'), 'new', 'shop', '--from', tarball);
    const shop = join(scratch, 'shop');
    await install(shop);
    await npm(shop, 'exec', '--no', '--', 'holdfast', 'generate', 'resource', 'orders');
    await npm(shop, 'run', 'build');
    await npm(shop, 'run', 'lint');
    const tests = readdirSync(join(shop, 'src'), { recursive: true, encoding: 'utf8' }).filter((name) =>
      /orders.*\.(test|spec)\.ts$/.test(name),
    );
    expect(tests).not.toEqual([]);
    expect((await npm(shop, 'test')).output).toMatch(/Tests: +\d+ passed/);

    const server = await startNode(['node_modules/.bin/holdfast', 'start'], { cwd: shop, env });
    const response = await fetch(`${server.url}/orders`).finally(() => server.stop());
    expect(response.status).toBe(200);
  });
});

describe('from git', () => {
  const repository = join(scratch, 'repository');

  // The working tree rather than HEAD, so that uncommitted changes are tested too.
  beforeAll(async () => {
    const { stdout } = await runOk('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
    for (const name of stdout.split('\0').filter((name) => name && existsSync(join(root, name)))) {
      cpSync(join(root, name), join(repository, name));
    }
    const git = (...args: string[]) =>
      runOk('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args], { cwd: repository });
    await git('init');
    await git('add', '.');
    await git('commit', '--no-gpg-sign', '--message', 'Snapshot');
  });

  test('installed by URL, the app compiles under strict and runs by require and by import', async () => {
    const dir = copyApp('from git');
    const own = JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8'));
    const { typescript, '@types/node': nodeTypes } = own.devDependencies;
    writeFiles(dir, {
      'package.json': JSON.stringify({ ...own, devDependencies: { typescript, '@types/node': nodeTypes } }),
    });
    await install(dir, `git+${pathToFileURL(repository)}`);
    await expectToCompileAndServe(dir, 'typescript');
  });

  test('in a fresh checkout, `npm ci && npm start` serves the default sample', async () => {
    await npm(repository, 'ci', '--no-audit', '--no-fund', '--prefer-offline');
    const npmCli = process.env.npm_execpath ?? findProgram('npm', 'npm');
    // Its own process group, which gets the signal as it would from Ctrl-C.
    const server = await startNode([npmCli, 'start'], {
      cwd: repository,
      env: { ...env, DATABASE_URL: undefined },
      detached: true,
    });
    try {
      expect(await (await fetch(`${server.url}/api/tags`)).json()).toEqual({ tags: expect.any(Array) });
    } finally {
      process.kill(-server.child.pid!, 'SIGINT');
      await server.exited;
    }
  });
});
