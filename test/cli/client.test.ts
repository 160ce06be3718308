import { chmodSync, existsSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { BUILD_TIMEOUT, built, scratchProject, writeFiles } from '../support/built';
import { run } from '../support/process';
import { CONFIG, contentsOf, folderWith, holdfast as inProcess } from './support';

// The project has no source, so it is taken as built and no test waits for tsc.
jest.setTimeout(BUILD_TIMEOUT);

const appWith = (...routes: object[]) => `
exports.AppModule = class AppModule {};
const routes = ${JSON.stringify(routes)}.map((route) => ({ method: 'GET', handler: () => '', ...route }));
require('holdfast').Module({ routes })(exports.AppModule);`;
const PING = { path: '/ping', name: 'ping' };
const PONG = { path: '/pong', name: 'pong' };

let scratch: Awaited<ReturnType<typeof scratchProject>>;
let cli: string;
let count = 0;

beforeAll(async () => {
  cli = join(await built(), 'cli/main.js');
  scratch = await scratchProject();
});
afterAll(() => scratch.remove());

function project(config: object, files: Record<string, string> = {}) {
  const cwd = join(scratch.dir, `repository ${++count}/api`);
  writeFiles(cwd, { [CONFIG]: JSON.stringify(config), 'dist/app.module.js': appWith(PING), ...files });
  return {
    cwd,
    read: (file: string) => readFileSync(join(cwd, file), 'utf8'),
    client: (...args: string[]) => run(process.execPath, [cli, 'client', ...args], { cwd }),
  };
}

test('it writes the file only when its text changes, and --check tells when that is', async () => {
  const { cwd, read, client } = project({});
  const out = '../my web/api.ts';
  const fix = 'Run: holdfast client --out "../my web/api.ts"\n';
  expect(await client('--out', out, '--check')).toMatchObject({ code: 1, stderr: `${out} is missing. ${fix}` });
  expect(existsSync(join(cwd, '../my web'))).toBe(false);

  expect(await client('--out', out)).toMatchObject({ code: 0, stdout: `Wrote ${out}.\n`, stderr: '' });
  expect(read(out)).toContain('/ping');

  const checkedOut = `\uFEFF${read(out).replaceAll('\n', '\r\n')}`;
  writeFiles(cwd, { [out]: checkedOut, 'package.json': '{ "version": "9.0.0" }' });
  expect(await client('--out', out, '--check')).toMatchObject({ code: 0, stdout: `${out} is up to date.\n` });
  expect(await client('--out', out)).toMatchObject({ code: 0, stdout: `${out} is up to date.\n` });

  writeFiles(cwd, { 'dist/app.module.js': appWith(PING, PONG) });
  expect(await client('--out', out, '--check')).toMatchObject({ code: 1, stderr: `${out} is out of date. ${fix}` });
  expect(read(out)).toBe(checkedOut);

  const { ino } = statSync(join(cwd, out));
  await client('--out', out);
  expect(read(out)).toContain('/pong');
  expect(statSync(join(cwd, out)).ino).not.toBe(ino);
  expect(readdirSync(join(cwd, '../my web'))).toEqual(['api.ts']);
});

test("it replaces an earlier release's client through a symbolic link, and keeps the file's mode", async () => {
  const { cwd, read, client } = project({}, { 'real.ts': '// Licence\n// Written by `holdfast client`. Old.\n' });
  chmodSync(join(cwd, 'real.ts'), 0o640);
  symlinkSync('real.ts', join(cwd, 'link.ts'));
  expect((await client('-o', 'link.ts')).code).toBe(0);
  expect(read('real.ts')).toContain('/ping');
  expect(lstatSync(join(cwd, 'link.ts')).isSymbolicLink()).toBe(true);
  expect(statSync(join(cwd, 'real.ts')).mode & 0o777).toBe(0o640);
});

test('start-up problems are printed, and the file stays as it was', async () => {
  const old = '// Written by `holdfast client`.\n';
  const { read, client } = project({ client: 'api.ts' }, { 'api.ts': old, 'dist/app.module.js': appWith(PING, PING) });
  expect(await client()).toMatchObject({ code: 1, stderr: expect.stringContaining('[ROUTE_CONFLICT]') });
  expect(read('api.ts')).toBe(old);
});

test('the config file gives each project its file and host, from wherever the command runs', async () => {
  const { cwd, read, client } = project(
    {
      projects: {
        shop: { client: { out: '../web/shop.ts', host: 'a.example.com' } },
        admin: { client: 'admin.mts' },
        worker: {},
      },
    },
    {
      'dist/shop/app.module.js': appWith({ ...PING, host: 'a.example.com' }, { ...PONG, host: 'b.example.com' }),
      'dist/admin/app.module.js': appWith(PONG),
    },
  );
  const all = await run(process.execPath, [cli, 'client', '--all'], { cwd: join(cwd, 'dist') });
  expect(all).toMatchObject({ code: 0, stdout: 'Wrote ../../web/shop.ts.\nWrote ../admin.mts.\n' });
  const paths = (file: string) => ['/ping', '/pong'].filter((path) => read(file).includes(path));
  expect([paths('../web/shop.ts'), paths('admin.mts')]).toEqual([['/ping'], ['/pong']]);

  expect((await client('shop', '--out', '../web/shop.ts', '--check')).code).toBe(0);
  await client('shop', '--out', 'b.ts', '--host', 'b.example.com');
  expect(paths('b.ts')).toEqual(['/pong']);
});

test.each([
  [{}, '--out mine.ts', 1, 'mine.ts was not written by `holdfast client`, and is left alone.'],
  [{ client: 'mine.ts' }, '--check', 1, 'mine.ts was not written by `holdfast client`'],
  [{ projects: { shop: { client: 'a.ts' } } }, '--check', 1, 'a.ts is missing. Run: holdfast client shop\n'],
  [{}, '--check', 2, `Give --out FILE, or set 'client' in ${CONFIG}.`],
  [{}, '--out api.d.ts', 2, '--out must be the path of a .ts file'],
  [{}, '--out web/', 2, '--out must be the path of a .ts file'],
  [{}, '--all', 2, "No project has 'client'"],
  [{}, '--all --out a.ts', 2, 'give no --out or --host'],
  [{ client: 'api.js' }, '--check', 2, "'client' must be the path of a .ts file"],
  [{ client: { out: 'a.ts', hots: 'a' } }, '--check', 2, '{ "out": PATH, "host": HOST }'],
  [{ client: 'a.ts', projects: { a: {}, b: {} } }, 'a', 2, "'projects.b.client' is also the client of 'a'."],
])('with the config %j, client %s is refused', async (config, args, code, message) => {
  const files = { [CONFIG]: JSON.stringify(config), 'mine.ts': 'export const note = "Written by `holdfast client`.";' };
  const folder = folderWith(files);
  const result = await inProcess(folder, ['client', ...args.split(' ')]);
  expect(result).toEqual({ code, stdout: '', stderr: expect.stringContaining(message) });
  expect(contentsOf(folder)).toEqual(files);
});
