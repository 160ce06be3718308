import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { parse } from 'jsonc-parser';
import { mistakesIn } from '../../src/cli/config/validate';
import { loadWorkspace, selectProject } from '../../src/cli/config/workspace';
import { root } from '../support/process';
import { CONFIG, folderWith, holdfast } from './support';

const fixture = readFileSync(join(__dirname, 'fixtures/config-v1.jsonc'), 'utf8');
const clientFixture = readFileSync(join(__dirname, 'fixtures/config-v1-client.jsonc'), 'utf8');
const folder = folderWith({ 'src/deep/file.ts': '' });
const save = (content: string | Buffer) => writeFileSync(join(folder, CONFIG), content);

function load(content: string | Buffer, name?: string) {
  save(content);
  return selectProject(loadWorkspace(folder), name);
}

test('an empty object gives the defaults, also from a folder below', () => {
  save('{}');
  expect(selectProject(loadWorkspace(join(folder, 'src/deep')))).toEqual({
    configFile: join(folder, CONFIG),
    root: folder,
    sourceRoot: join(folder, 'src'),
    outDir: join(folder, 'dist'),
    tsconfig: join(folder, 'tsconfig.json'),
    entryFile: 'main.ts',
    moduleFile: 'app.module.ts',
    moduleExport: 'AppModule',
    assets: [],
  });
});

test('the stored file of format version 1 loads, and its projects inherit from the top', () => {
  expect(load(fixture)).toMatchObject({
    name: 'shop',
    sourceRoot: join(folder, 'apps/café shop'),
    outDir: join(folder, 'build/shop'),
    tsconfig: join(folder, 'tsconfig.app.json'),
    routeTypes: join(folder, 'apps/café shop/names.d.ts'),
    entryFile: 'server.ts',
    moduleFile: 'root.module.ts',
    moduleExport: 'RootModule',
    assets: ['views', '**/*.sql'],
  });
  const admin = { outDir: join(folder, 'out'), entryFile: 'bin/run.ts', routeTypes: undefined };
  expect(load(fixture, 'admin')).toMatchObject(admin);
});

test('the stored file with each form of client loads', () => {
  expect(['shop', 'admin', 'worker'].map((name) => load(clientFixture, name).client)).toEqual([
    { file: join(folder, '../web/src/api.ts') },
    { file: join(folder, 'clients/admin.mts'), host: 'admin.example.com' },
    undefined,
  ]);
});

test.each([
  ['with a byte order mark', `\uFEFF${fixture}`],
  ['with CRLF', fixture.replaceAll('\n', '\r\n')],
  ['as UTF-16LE', Buffer.from(`\uFEFF${fixture}`, 'utf16le')],
  ['as UTF-16BE', Buffer.from(`\uFEFF${fixture}`, 'utf16le').swap16()],
  ['as UTF-16LE with no mark', Buffer.from(fixture, 'utf16le')],
  ['as UTF-16BE with no mark', Buffer.from(fixture, 'utf16le').swap16()],
  ['with Windows paths', fixture.replaceAll('apps/', '.\\\\apps\\\\')],
  ['with a Latin-1 comment', Buffer.concat([Buffer.from('/* é */', 'latin1'), Buffer.from(fixture)])],
])('a file saved %s reads the same', (_, content) => {
  expect(load(content)).toEqual(load(fixture));
});

test.each([
  ['{ "sourceroot": "a" }', "'sourceroot' is not a known key. Did you mean 'sourceRoot'?"],
  ['{ "projects": { "a": { "asset": [] } } }', "'projects.a.asset' is not a known key. Did you mean 'assets'?"],
  ['{ "constructor": 1 }', "'constructor' is not a known key."],
  ['{ "assets": "views" }', `'assets' must be an array of paths, not "views".`],
  ['{ "version": 2, "future": true }', 'format version 2, and this Holdfast reads 1'],
  ['{ "defaultProject": "shp", "projects": { "shop": {} } }', "Did you mean 'shop'?"],
  ['{ "projects": { "a": {}, "b": {} } }', 'Name a project (a, b)'],
  ['{\n "outDir": "a"\n "assets": [] }', `${CONFIG}:3:2: This is not valid JSON: comma expected.`],
  ['{ "outDir": "a", "outDir": "b" }', "'outDir' is given twice"],
  ['{ “outDir”: "a" }', 'straight double quotes'],
  ['{ "outDir": "out\\dist" }', 'Write paths with /'],
  ['{ "outDir": "out\\new" }', 'must be a path written with /'],
  [Buffer.from('{ "outDir": "café" }', 'latin1'), 'Save the file as UTF-8'],
  ['```json\n{}\n```', 'Markdown code fence'],
  ['', 'The file is empty'],
  ['[]', 'must hold one object'],
  ['{ "outDir": "../elsewhere" }', "'outDir' must stay inside"],
  ['{ "outDir": "." }', "'outDir' overlaps"],
  ['{ "outDir": "src/out" }', "'outDir' overlaps"],
  ['{ "routeTypes": "../../names.d.ts" }', "'routeTypes' is a path from 'sourceRoot'"],
  ['{ "assets": ["../notes"] }', "'assets' is a path from 'sourceRoot'"],
])('%s is refused with exit code 2', async (content, message) => {
  save(content);
  expect(await holdfast(folder, ['build'])).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
});

test('a missing file and a misspelt project are named', async () => {
  save(fixture);
  expect((await holdfast(folder, ['check', 'admn'])).stderr).toBe(
    "There is no project 'admn'. Did you mean 'admin'?\n",
  );
  expect((await holdfast(folder, ['check', '-c', 'other.json'])).stderr).toBe('other.json does not exist.\n');
  expect((await holdfast(folderWith(), ['check'])).stderr).toContain(`There is no ${CONFIG}`);
});

test('the JSON Schema and the reader agree on every key', () => {
  const schema = JSON.parse(readFileSync(join(root, 'src/cli/config.schema.json'), 'utf8'));
  const fits = new Ajv({ strict: false }).compile(schema);
  const full = { ...parse(fixture), client: 'api.ts' };
  expect(Object.keys(schema.properties).sort()).toEqual(Object.keys(full).sort());

  const configs = [full, parse(readFileSync(join(root, CONFIG), 'utf8')), { other: 1 }];
  for (const [key, good] of Object.entries(full)) {
    for (const value of [good, 7, false, null, [1]]) {
      configs.push({ ...full, [key]: value }, { projects: { one: { [key]: value } } });
    }
  }
  const files = ['a.mts', 'a.d.ts', 'a.d.cts', 'a.js', ''];
  const objects = [{}, { host: 'a' }, { out: 'a.ts', host: '' }, { out: 'a.ts', host: 1 }, { out: 'a.ts', other: 1 }];
  for (const client of [true, ...files, ...files.map((out) => ({ out })), ...objects]) configs.push({ client });
  configs.push(parse(clientFixture));
  for (const config of configs) expect([config, mistakesIn(config).length === 0]).toEqual([config, fits(config)]);
});
