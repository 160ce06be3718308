// Bundles an app with the installed package, and runs each bundle from a folder of its own. These tests need the npm registry.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { tsc, writeFiles } from '../support/built';
import { root } from '../support/process';
import { install, node, npm } from './support';

jest.setTimeout(600_000);

const scratch = mkdtempSync(join(tmpdir(), 'holdfast-bundles-'));
const project = join(scratch, 'project');
const modules = join(project, 'node_modules');

const ANSWERS = {
  user: { greeting: 'Hello', user: { name: 'Ada' } },
  search: { limit: 5 },
  order: ['A', true],
  nested: [400, 'lines[0].count'],
  patch: ['B'],
  malformed: 400,
};
const PEERS = ['metrics', 'msgpack', 'xml', 'protobuf'];
const WITH_PEERS = { ...ANSWERS, metrics: true, msgpack: '81a16101', xml: true };
const HOLDFAST = ['holdfast', 'holdfast/*'];
const UMD = 'class-transformer/bundles/class-transformer.umd.min.js';
const ES_FIRST = { mainFields: ['module', 'main'] };

beforeAll(async () => {
  await npm(root, 'pack', '--pack-destination', scratch);
  const tarball = join(scratch, readdirSync(scratch)[0]!);
  cpSync(join(__dirname, 'bundled'), project, { recursive: true });
  await install(project, tarball);
  await node(project, tsc, '--module', 'es2022', '--outDir', 'es');
  await node(project, tsc, '--module', 'commonjs', '--outDir', 'cjs');
  // The same app beside a copy of class-transformer that Holdfast does not resolve.
  cpSync(join(project, 'es'), join(project, 'second'), { recursive: true });
  cpSync(join(modules, 'class-transformer'), join(project, 'second/node_modules/class-transformer'), {
    recursive: true,
  });
});
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

async function bundle(bundler: string, entry: string, options: Record<string, unknown>): Promise<string> {
  const file = join(mkdtempSync(join(scratch, 'out-')), options.format === 'esm' ? 'main.mjs' : 'main.js');
  await node(project, 'bundle.mjs', bundler, entry, file, JSON.stringify(options));
  return file;
}

function installBeside(file: string, ...names: string[]): void {
  mkdirSync(join(dirname(file), 'node_modules'));
  for (const name of names) symlinkSync(join(modules, name), join(dirname(file), 'node_modules', name), 'junction');
}

async function answersOf(file: string, features: string[] = [], flags: string[] = []) {
  return JSON.parse((await node(dirname(file), ...flags, file, ...features)).stdout);
}

/** Node's permission model shuts the inspector off, so the heap cannot be searched. */
const NO_INSPECTOR = [
  process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission',
  '--allow-fs-read=*',
];

test('unbundled, the app gives the answers that each bundle must give', async () => {
  expect(await answersOf(join(project, 'cjs/main.js'), PEERS)).toEqual(WITH_PEERS);
});

test.each([
  ['webpack for production', 'webpack', 'es', { mode: 'production' }],
  ['webpack for development, from CommonJS', 'webpack', 'cjs', { mode: 'development' }],
  ['esbuild', 'esbuild', 'cjs', {}],
  ['esbuild, minified, from ES builds', 'esbuild', 'es', { minify: true, ...ES_FIRST }],
  ['esbuild, as an ES module', 'esbuild', 'es', { format: 'esm', ...ES_FIRST }],
  ["esbuild, with class-transformer's UMD build", 'esbuild', 'es', { alias: { 'class-transformer': UMD } }],
])('bundled whole by %s, it needs no node_modules and no search of the heap', async (_, bundler, from, options) => {
  const file = await bundle(bundler, `${from}/main.js`, options);
  expect(await answersOf(file, PEERS, NO_INSPECTOR)).toEqual(WITH_PEERS);
});

test('bundled whole by Rollup, it needs no node_modules', async () => {
  writeFiles(project, { 'es/entry.js': "import 'reflect-metadata';\nimport './main.js';" });
  expect(await answersOf(await bundle('rollup', 'es/entry.js', {}))).toEqual(ANSWERS);
});

const LIBRARIES = ['holdfast', 'class-transformer', 'class-validator', 'tsyringe'];

test.each([
  ['every package', 'webpack', { mode: 'none', externals: 'packages' }, LIBRARIES],
  ['holdfast', 'esbuild', { external: HOLDFAST, minify: true }, ['holdfast']],
  ['holdfast, from an ES module', 'esbuild', { external: HOLDFAST, format: 'esm', ...ES_FIRST }, ['holdfast']],
  [
    'holdfast, beside a UMD build',
    'esbuild',
    { external: HOLDFAST, alias: { 'class-transformer': UMD } },
    ['holdfast'],
  ],
  ['a UMD build', 'esbuild', { packages: 'external', alias: { 'class-transformer': UMD } }, LIBRARIES],
  ['class-transformer', 'esbuild', { external: ['class-transformer'] }, ['class-transformer']],
])('a bundle may leave out %s', async (_, bundler, options, installed) => {
  const file = await bundle(bundler, 'es/main.js', options);
  installBeside(file, ...installed);
  expect(await answersOf(file)).toEqual(ANSWERS);
});

test('a second copy of class-transformer in a bundle is found, or refused where it cannot be', async () => {
  const file = await bundle('esbuild', 'second/main.js', { minify: true, ...ES_FIRST });
  expect(await answersOf(file)).toEqual(ANSWERS);
  const { refused } = await answersOf(file, [], NO_INSPECTOR);
  expect(refused).toMatch(/\[UNREADABLE_METADATA\] .*main\.js: It bundles a copy .* cannot reach/);
});

test('a bundled copy that would load after start-up is refused', async () => {
  writeFiles(project, {
    'late.js': `const { createApp, Module } = require('holdfast');
      class Root {}
      Module({ routes: [{ method: 'GET', path: '/', handler: () => require('./cjs/app') }] })(Root);
      createApp(Root).catch((error) => console.log(JSON.stringify(error.message)));`,
  });
  const file = await bundle('esbuild', 'late.js', { external: HOLDFAST });
  installBeside(file, 'holdfast');
  expect(await answersOf(file)).toMatch(/\[UNREADABLE_METADATA\] .* not loaded when the app starts/);
});

test('the docs page asks for its files beside the bundle, and serves them from there', async () => {
  const file = await bundle('webpack', 'es/main.js', { mode: 'none' });
  expect((await answersOf(file, ['docs'])).refused).toMatch(
    /\[MISSING_PACKAGE\] .* cannot be bundled[^]*'npm install swagger-ui-dist' in the bundle's folder/,
  );
  installBeside(file, 'swagger-ui-dist');
  expect(await answersOf(file, ['docs'])).toEqual({ ...ANSWERS, docs: 200 });
});

describe('without the optional peers', () => {
  const peers = ['prom-client', 'msgpackr', 'fast-xml-parser', '@bufbuild', 'swagger-ui-dist'];
  beforeAll(() => peers.forEach((name) => renameSync(join(modules, name), join(scratch, name))));
  afterAll(() => peers.forEach((name) => renameSync(join(scratch, name), join(modules, name))));

  test.each([
    ['webpack', { mode: 'none' }],
    ['esbuild', {}],
  ])('%s bundles the app, and a feature that needs one names the bundle', async (bundler, options) => {
    const file = await bundle(bundler, 'es/main.js', options);
    expect(await answersOf(file)).toEqual(ANSWERS);
    expect((await answersOf(file, ['metrics'])).refused).toMatch(
      /\[MISSING_PACKAGE\] .*'prom-client' is not in this bundle[^]*npm install prom-client/,
    );
  });
});
