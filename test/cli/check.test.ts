import { join } from 'node:path';
import { BUILD_TIMEOUT, built, scratchProject } from '../support/built';
import { run } from '../support/process';

// The projects have no source, so they are taken as built and no test waits for tsc.
jest.setTimeout(BUILD_TIMEOUT);

const app = (more = '') => `
const { Module, TransactionFactory } = require('holdfast');
const { MetricsRegistry } = require('holdfast/ops');
class Unguarded extends TransactionFactory { unguarded = 'TypeORM'; begin() {} }
exports.AppModule = class AppModule {};
Module({
  providers: [
    { provide: TransactionFactory, useValue: new Unguarded() },
    { provide: 'unseen', useFactory: () => new Unguarded() },
    { provide: 'needs a plugin', useFactory: (registry) => registry, inject: [MetricsRegistry] },
  ],
  ${more}
})(exports.AppModule);`;

const OLD_PROBLEM = `
const problems = [{ code: 'INVALID_MODULE', message: 'old' }];
throw Object.assign(new Error('[INVALID_MODULE] old'), { name: 'StartupError', problems });`;

const withOldCopy = (name: string, inspectModule: string) => ({
  [`dist/${name}/app.module.js`]: 'exports.AppModule = class {};',
  [`dist/${name}/node_modules/holdfast/index.js`]: `exports.inspectModule = (root, options) => {
    if (options) throw new Error('unknown option');
    ${inspectModule}
  };`,
});

let scratch: Awaited<ReturnType<typeof scratchProject>>;
let cli: string;
const holdfast = (...args: string[]) => run(process.execPath, [cli, ...args], { cwd: scratch.dir });
const codesIn = (text: string) => text.match(/(?<=^\[)[A-Z_]+/gm);

beforeAll(async () => {
  cli = join(await built(), 'cli/main.js');
  const projects = { warned: {}, broken: {}, old: {}, 'old-broken': {} };
  scratch = await scratchProject({
    'nest-cli-like.config.json': JSON.stringify({ projects }),
    'dist/warned/app.module.js': app(),
    'dist/broken/app.module.js': app('timeout: -1,'),
    ...withOldCopy('old', 'return { routes: [] };'),
    ...withOldCopy('old-broken', OLD_PROBLEM),
  });
});
afterAll(() => scratch.remove());

test('check prints a warning and exits 0', async () => {
  const { code, stdout, stderr } = await holdfast('check', 'warned');
  expect(stderr).toMatch(/^warned: Holdfast has a warning:\n\n\[UNGUARDED_DATABASE\] TransactionFactory: .+\n {2}Use /);
  expect([code, stdout, codesIn(stderr)]).toEqual([0, 'warned: No problems in 0 routes.\n', ['UNGUARDED_DATABASE']]);
});

test('check --strict makes it a problem, and still assumes the plugins', async () => {
  const { code, stdout, stderr } = await holdfast('check', 'warned', '--strict');
  expect(stderr).toMatch(/^Holdfast found a problem:/);
  expect([code, stdout, codesIn(stderr)]).toEqual([1, '', ['UNGUARDED_DATABASE']]);
});

test('check reports warnings and problems in one run', async () => {
  expect(await holdfast('check', 'broken')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/a warning:\n\n\[UNGUARDED_DATABASE\].*a problem:\n\n\[INVALID_SETTING\]/s),
  });
  const { code, stderr } = await holdfast('check', 'broken', '--strict');
  expect(stderr).toMatch(/^Holdfast found 2 problems:/);
  expect([code, codesIn(stderr)]).toEqual([1, ['INVALID_SETTING', 'UNGUARDED_DATABASE']]);
});

test('routes says nothing of warnings', async () => {
  expect(await holdfast('routes', 'warned', '--json')).toMatchObject({ code: 0, stdout: '[]\n', stderr: '' });
});

test('check copes with an installed copy that has no warnings', async () => {
  const passed = { code: 0, stdout: 'old: No problems in 0 routes.\n' };
  expect(await holdfast('check', 'old')).toMatchObject({ ...passed, stderr: '' });
  expect(await holdfast('check', 'old', '--strict')).toMatchObject({
    ...passed,
    stderr: expect.stringContaining('--strict adds nothing'),
  });
  expect(await holdfast('check', 'old-broken', '--strict')).toMatchObject({
    code: 1,
    stderr: '[INVALID_MODULE] old\n',
  });
});
