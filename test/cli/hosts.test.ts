import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BUILD_TIMEOUT, built, scratchProject } from '../support/built';
import { run } from '../support/process';

// The project has no source, so it is taken as built and no test waits for tsc.
jest.setTimeout(BUILD_TIMEOUT);

const APP = `
const handler = () => '';
exports.AppModule = class AppModule {};
require('holdfast').Module({
  routes: [
    { method: 'GET', path: '/users/:id', host: ':tenant.example.com', name: 'user', handler },
    { method: 'GET', path: '/ping', handler },
  ],
  links: { help: 'https://help.example.com/:page' },
})(exports.AppModule);`;

let scratch: Awaited<ReturnType<typeof scratchProject>>;
let cli: string;
const holdfast = async (...args: string[]) =>
  (await run(process.execPath, [cli, ...args], { cwd: scratch.dir })).stdout;

beforeAll(async () => {
  cli = join(await built(), 'cli/main.js');
  scratch = await scratchProject({ 'nest-cli-like.config.json': '{}', 'dist/app.module.js': APP });
});
afterAll(() => scratch.remove());

test('routes shows hosts and links, and check counts only routes', async () => {
  const rows = (await holdfast('routes')).trim().split('\n');
  expect(rows.map((row) => row.split(/ +/).slice(0, 4))).toEqual([
    ['METHOD', 'HOST', 'PATH', 'NAME'],
    ['GET', '-', '/ping', '-'],
    ['GET', ':tenant.example.com', '/users/:id', 'user'],
    ['(link)', '-', 'https://help.example.com/:page', 'help'],
  ]);
  const [user, ping, help] = JSON.parse(await holdfast('routes', '--json'));
  expect([user.host, user.params, 'host' in ping, help.kind]).toEqual([
    ':tenant.example.com',
    ['tenant', 'id'],
    false,
    'link',
  ]);
  expect(await holdfast('check')).toBe('No problems in 2 routes.\n');
});

test('openapi --host describes one host', async () => {
  const paths = async (host: string) => Object.keys(JSON.parse(await holdfast('openapi', '--host', host)).paths);
  expect([await paths('a.example.com'), await paths(':tenant.example.com')]).toEqual([
    ['/users/{id}', '/ping'],
    ['/users/{id}', '/ping'],
  ]);
  const { code, stderr } = await run(process.execPath, [cli, 'openapi', '--host', 'example.org'], { cwd: scratch.dir });
  expect([code, stderr]).toEqual([1, expect.stringContaining("no route has the host 'example.org'")]);
});

// Last, because it gives the project a source folder.
test("types has the host's parameters and the links", async () => {
  await holdfast('types');
  const text = readFileSync(join(scratch.dir, 'src/route-names.d.ts'), 'utf8');
  expect(text).toContain("    help: ['page'];\n    user: ['tenant', 'id'];\n");
});
