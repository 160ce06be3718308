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
    ts.forEachChild(node, visit);
  })(ts.createSourceFile(path, text, ts.ScriptTarget.Latest, true));
  return found;
});
const local = imports.filter(({ specifier }) => specifier.startsWith('.'));
const external = imports.filter(({ specifier }) => !specifier.startsWith('.') && !isBuiltin(specifier));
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
