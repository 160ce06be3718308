import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { BUILD_TIMEOUT, built, scratchProject, writeFiles } from '../support/built';
import { root, run, startNode } from '../support/process';

// One project goes through these tests in order, since each run of tsc takes seconds.
jest.setTimeout(BUILD_TIMEOUT);

const MODULE = `import { Auth, Controller, Get, Injectable, Module, Name, Param, Post, Transactional, TransactionFactory } from 'holdfast';
import type { Context } from 'holdfast';

console.log('noise while loading');
setInterval(() => {}, 1000);

@Injectable()
class Database {
  constructor() {
    throw new Error('constructed');
  }
}

@Controller('/users')
class UsersController {
  constructor(readonly database: Database) {}
  @Get('/:id') @Name('users.get') get(@Param('id') id: number) { return id; }
  @Post() @Auth() @Transactional({ isolation: 'serializable' }) create() {}
}

async function audit(_ctx: Context, next: () => unknown) { await next(); }

@Module({
  controllers: [UsersController],
  providers: [Database, { provide: TransactionFactory, useFactory: (): never => { throw new Error('connected'); } }],
  authenticator: { authenticate: () => undefined },
  interceptors: [audit],
})
export class AppModule {}
`;

const MAIN = `import { createApp, Module } from 'holdfast';

@Module({ routes: [{ method: 'GET', path: '/', handler: () => ({ args: process.argv.slice(2), main: require.main === module }) }] })
class Server {}

void createApp(Server, { logger: false }).then(async (app) => console.log(await app.listen({ port: 0, host: '127.0.0.1' })));
`;

let scratch: Awaited<ReturnType<typeof scratchProject>>;
let cwd: string;
let cli: string;
const holdfast = (...args: string[]) => run(process.execPath, [cli, ...args], { cwd });
const read = (file: string) => readFileSync(join(cwd, file), 'utf8');

beforeAll(async () => {
  cli = join(await built(), 'cli/main.js');
  scratch = await scratchProject();
  cwd = join(scratch.dir, 'my app $HOME');
  writeFiles(cwd, {
    'package.json': '{ "name": "shop", "version": "2.1.0" }',
    'nest-cli-like.config.json': '{ "assets": ["views", "**/*.sql"] }',
    'tsconfig.json': JSON.stringify({ extends: join(root, 'samples/tsconfig.base.json') }),
    'src/main.ts': MAIN,
    'src/app.module.ts': MODULE,
    'src/app.test.ts': 'tests are not compiled',
    'src/old.ts': 'export {};',
    'src/views/a page.html': 'page',
    'src/db/one.sql': 'select 1',
    'src/db/notes.txt': 'no asset',
    'dist/mine.txt': 'not made by a build',
  });
});
afterAll(() => scratch.remove());

test('routes builds first, constructs no provider, and prints nothing but the table', async () => {
  const { code, stdout, stderr } = await holdfast('routes');
  expect(stderr).toBe('Building src…\nnoise while loading\n');
  expect(code).toBe(0);
  expect(
    stdout
      .trimEnd()
      .split('\n')
      .map((line) => line.split(/ {2,}/)),
  ).toEqual([
    ['METHOD', 'PATH', 'NAME', 'HANDLER', 'AUTH', 'TRANSACTION', 'INTERCEPTORS'],
    ['POST', '/users', '-', 'UsersController.create', 'required', 'serializable', 'audit'],
    ['GET', '/users/:id', 'users.get', 'UsersController.get', '-', '-', 'audit'],
  ]);
  expect([read('dist/views/a page.html'), read('dist/db/one.sql')]).toEqual(['page', 'select 1']);
  expect(existsSync(join(cwd, 'dist/db/notes.txt'))).toBe(false);
});

test('check and routes --json use the build that is there', async () => {
  const passed = { code: 0, stdout: 'No problems in 2 routes.\n', stderr: 'noise while loading\n' };
  expect(await holdfast('check')).toMatchObject(passed);
  expect(JSON.parse((await holdfast('routes', '--json')).stdout)).toContainEqual(
    expect.objectContaining({
      method: 'GET',
      path: '/users/:id',
      name: 'users.get',
      params: ['id'],
      transaction: false,
    }),
  );
});

test("openapi prints the document under the package's name and version", async () => {
  const document = JSON.parse((await holdfast('openapi')).stdout);
  expect(document.info).toMatchObject({ title: 'shop', version: '2.1.0' });
  expect(Object.keys(document.paths).sort()).toEqual(['/users', '/users/{id}']);
});

test('start runs the app as the main module, with its own arguments', async () => {
  const app = await startNode([cli, 'start', '--', '--flag', 'a b'], { cwd });
  try {
    expect(await (await fetch(app.url)).json()).toEqual({ args: ['--flag', 'a b'], main: true });
  } finally {
    expect((await app.stop()).code).toBe(0);
  }
});

test('check prints every problem of changed code and exits 1, and the build drops only its own stale files', async () => {
  writeFiles(cwd, { 'src/app.module.ts': MODULE.replace("@Param('id')", "@Param('di')").replace('[Database, ', '[') });
  for (const file of ['src/old.ts', 'src/db/one.sql', 'dist/main.js']) rmSync(join(cwd, file));
  const { code, stderr } = await holdfast('check');
  expect(stderr).toContain('[UNKNOWN_PARAM]');
  expect(stderr).toContain('[MISSING_PROVIDER]');
  expect(code).toBe(1);
  const files = ['old.js', 'db/one.sql', 'main.js', 'mine.txt'];
  expect(files.filter((file) => existsSync(join(cwd, 'dist', file)))).toEqual(['main.js', 'mine.txt']);
});
