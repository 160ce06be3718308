import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { join, posix, sep } from 'node:path';
import ts from 'typescript';
import { root } from './support/process';

/** Top to bottom. A folder may import from its own row and from those below. */
const LAYERS = [
  ['cli', 'testing'],
  ['web', 'ops', 'openapi', 'db', 'redis', 'codecs'],
  ['index'],
  ['app'],
  ['server', 'logging', 'mounts'],
  ['idempotency'],
  ['transactions', 'auth', 'rate-limit', 'caching', 'input', 'output'],
  ['routing', 'validation', 'stores'],
  ['pipeline'],
  ['response'],
  ['modules'],
  ['errors'],
];

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const folderOf = (path: string) =>
  path
    .split('/')[0]!
    .replace(/^\.$/, 'index')
    .replace(/\.[jt]s$/, '');
const layerOf = (path: string) => LAYERS.findIndex((layer) => layer.includes(folderOf(path)));
const packageOf = (specifier: string) => /^(@[^/]+\/)?[^/]+/.exec(specifier)![0];

const files = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => ({ path: name.replaceAll(sep, '/'), text: readFileSync(join(root, 'src', name), 'utf8') }));

/** `eager` is an import that loads its target as soon as the file loads. */
const imports = files.flatMap(({ path, text }) => {
  const found: { path: string; specifier: string; eager: boolean }[] = [];
  const add = (node: ts.Node | undefined, eager: boolean) => {
    if (node && ts.isStringLiteral(node)) found.push({ path, specifier: node.text, eager });
  };
  (function visit(node: ts.Node): void {
    if (ts.isImportDeclaration(node)) add(node.moduleSpecifier, !node.importClause?.isTypeOnly);
    else if (ts.isExportDeclaration(node)) add(node.moduleSpecifier, !node.isTypeOnly);
    else if (ts.isImportTypeNode(node) && ts.isLiteralTypeNode(node.argument)) add(node.argument.literal, false);
    else if (ts.isCallExpression(node) && /^(require|import)$/.test(node.expression.getText()))
      add(node.arguments[0], false);
    else if (ts.isModuleDeclaration(node)) add(node.name, false);
    ts.forEachChild(node, visit);
  })(ts.createSourceFile(path, text, ts.ScriptTarget.Latest, true));
  return found;
});
const local = imports.filter(({ specifier }) => specifier.startsWith('.'));
const external = imports.filter(({ specifier }) => !specifier.startsWith('.') && !isBuiltin(specifier));
const targetOf = ({ path, specifier }: (typeof imports)[number]) => {
  const target = posix.join(posix.dirname(path), specifier).replace(/\.js$/, '');
  return files.some((file) => file.path === `${target}.ts`) ? `${target}.ts` : posix.join(target, 'index.ts');
};
const withoutComments = (text: string) => text.replace(/\/\*[^]*?\*\//g, '');
const show = ({ path, specifier }: (typeof imports)[number]) => `src/${path} imports ${specifier}`;

test('every source file belongs to a layer', () => {
  expect(files.map(({ path }) => path).filter((path) => layerOf(path) < 0)).toEqual([]);
});

test('imports point down the layers, so the core imports no optional entry point', () => {
  expect(local.length).toBeGreaterThan(0);
  const upward = local.filter(
    ({ path, specifier }) => layerOf(posix.join(posix.dirname(path), specifier)) < layerOf(path),
  );
  expect(upward.map(show)).toEqual([]);
});

test('no import circle has more than four files, imports of types included', () => {
  const targets = new Map(files.map(({ path }) => [path, local.filter((one) => one.path === path).map(targetOf)]));
  expect([...targets.values()].flat().filter((target) => !targets.has(target))).toEqual([]);
  const reached = new Map(
    [...targets].map(([path, direct]) => {
      const all = new Set(direct);
      for (const next of all) for (const further of targets.get(next)!) all.add(further);
      return [path, all];
    }),
  );
  const circles = [...reached].map(([path, all]) => [...all].filter((other) => reached.get(other)!.has(path)).sort());
  // The context, the settings and the interceptors name each other, so one circle must be found.
  expect(circles).toContainEqual(['pipeline/context.ts', 'pipeline/interceptor.ts', 'pipeline/settings.ts']);
  expect([...new Set(circles.filter(({ length }) => length > 4).map(String))]).toEqual([]);
});

test('no folder has more than 20 files', () => {
  const folders = files.map(({ path }) => posix.dirname(path));
  expect([...new Set(folders)].filter((folder) => folders.filter((one) => one === folder).length > 20)).toEqual([]);
});

test.each([
  ['rate-limit', ['rateLimit', 'rateLimited']],
  ['caching', ['cache']],
  ['auth', ['auth', 'authenticator', 'authorize']],
  ['transactions', ['transaction']],
  ['idempotency', ['idempotent']],
])('of the core, only the stage order and the list of exports know of %s/', (folder, names) => {
  const core = ['app', 'server', 'logging', 'mounts', 'routing', 'pipeline', 'response', 'index', 'openapi'];
  const users = local.filter((one) => core.includes(folderOf(one.path)) && folderOf(targetOf(one)) === folder);
  expect([...new Set(users.map(({ path }) => path))].sort()).toEqual(['app/stage-order.ts', 'index.ts']);
  const setting = new RegExp(`(?:info|route|settings)\\.(?:${names.join('|')})\\b|'(?:${names.join('|')})'`);
  const naming = files.filter(({ path, text }) => core.includes(folderOf(path)) && setting.test(withoutComments(text)));
  expect(naming.map(({ path }) => path)).toEqual([]);
});

test('every imported package is a dependency, or a peer that loads on first use', () => {
  const undeclared = external.filter(({ specifier, eager }) => {
    const name = packageOf(specifier);
    return !(name in manifest.dependencies) && (eager || !(name in manifest.peerDependencies));
  });
  expect(undeclared.map(show)).toEqual([]);
});

test('every dependency is used', () => {
  const used = (name: string) => files.some(({ text }) => text.includes(`'${name}'`) || text.includes(`'${name}/`));
  expect(Object.keys(manifest.dependencies).filter((name) => !used(name))).toEqual([]);
});

test('no source file is longer than 300 lines', () => {
  expect(files.filter(({ text }) => text.trimEnd().split('\n').length > 300).map(({ path }) => path)).toEqual([]);
});
