import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { root } from '../support/process';

/** The names that a file exports, through any `export *`. */
function exportsOf(file: string): string[] {
  const { statements } = ts.createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest, true);
  const names = statements.flatMap((statement) => {
    if (!ts.isExportDeclaration(statement)) return declaredBy(statement);
    const { exportClause, moduleSpecifier } = statement;
    if (exportClause && ts.isNamedExports(exportClause)) return exportClause.elements.map(({ name }) => name.text);
    return exportsOf(join(file, '..', `${(moduleSpecifier as ts.StringLiteral).text}.ts`));
  });
  return [...new Set(names)];
}

function declaredBy(statement: ts.Statement): string[] {
  const declarations = ts.isVariableStatement(statement) ? statement.declarationList.declarations : [statement];
  return (declarations as unknown as ts.NamedDeclaration[])
    .filter((declaration) => ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.Export)
    .map(({ name }) => (name as ts.Identifier).text);
}

test('the reference lists every export of every entry point, and nothing else', () => {
  const entries = Object.keys(JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).exports);
  const exported = entries
    .filter((entry) => !entry.endsWith('.json'))
    .flatMap((entry) => exportsOf(join(root, 'src', entry, 'index.ts')));
  const listed = [...readFileSync(join(root, 'docs/reference.md'), 'utf8').matchAll(/`(\w+)`/g)].map(
    (match) => match[1],
  );
  expect([...new Set(listed)].filter((name) => name !== 'holdfast').sort()).toEqual(exported.sort());
});
