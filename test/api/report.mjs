// Writes the public surface of each entry point, from the built declarations, to test/api/NAME.api.md.
// With --check it writes nothing, and fails on a difference. Either way it fails on an `any`.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { spawnSync } from 'node:child_process';
import { join, posix, relative, resolve } from 'node:path';
import ts from 'typescript';

const root = resolve(import.meta.dirname, '../..');
const check = process.argv.includes('--check');
const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entries = Object.entries(exports)
  .filter(([, target]) => target.types)
  .map(([path, target]) => ({ name: posix.join('holdfast', path), file: join(root, target.types) }));

const options = { module: ts.ModuleKind.Node16, target: ts.ScriptTarget.ES2022, types: ['node'], strict: true };
const program = ts.createProgram(
  entries.map(({ file }) => file),
  options,
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });
const failures = new Set();

const resolved = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
const statementOf = (node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node);
const isOurs = (node) => !relative(join(root, 'dist'), node.getSourceFile().fileName).startsWith('..');
const isAddition = (node) => ts.isModuleBlock(node.parent);
const declarationsOf = (symbol) =>
  (symbol.declarations ?? [])
    .map(statementOf)
    .filter((node) => isOurs(node) && node.parent && (ts.isSourceFile(node.parent) || isAddition(node)));
const textOf = (node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile());
const byName = ([a], [b]) => (a < b ? -1 : Number(a > b));

function exportsOf({ name, file }) {
  const source = program.getSourceFile(file);
  if (!source) failures.add(`${name} has no declarations at ${relative(root, file)}.`);
  const symbols = source ? checker.getExportsOfModule(checker.getSymbolAtLocation(source)) : [];
  return symbols.map((symbol) => [symbol.name, resolved(symbol)]).sort(byName);
}

/** An interface that features add to, as one. Its members keep their places, whichever file the compiler reads first. */
function merged(name, declarations, earlier) {
  const before = new RegExp(`^interface ${name} [^]*?^}`, 'm').exec(earlier)?.[0] ?? '';
  const place = (member) => before.search(`\n    readonly ${member.name.text}\\b`) >>> 0;
  const members = declarations.flatMap((node) => [...node.members]).sort((a, b) => place(a) - place(b));
  const [head] = textOf(declarations.find((node) => !isAddition(node))).split('\n');
  return [head, ...members.map((member) => textOf(member).replace(/^/gm, '    ')), '}'].join('\n');
}

function print([name, symbol], earlier) {
  const declarations = declarationsOf(symbol);
  const own = declarations.some(isAddition) ? [merged(name, declarations, earlier)] : declarations.map(textOf);
  if (own.length === 0) return `// ${name}, from another package`;
  const text = own
    .join('\n')
    .replace(/^(export )?(declare )?/gm, '')
    .replace(/^ +#private;\n/m, '');
  return name === symbol.name ? text : `// exported as ${name}\n${text}`;
}

/** The types that these symbols mention, at any depth, and that no entry point exports. Users depend on them too. */
function reachedFrom(symbols, exported) {
  const reached = new Set();
  const walk = (owner) => {
    const visit = (node) => {
      if (node.kind === ts.SyntaxKind.AnyKeyword) {
        failures.add(`${owner.name} (${relative(root, node.getSourceFile().fileName)}) has an \`any\`.`);
      }
      const found = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
      const symbol = found && resolved(found);
      if (symbol && !exported.has(symbol) && !reached.has(symbol) && declarationsOf(symbol).length > 0) {
        reached.add(symbol);
        walk(symbol);
      }
      ts.forEachChild(node, visit);
    };
    declarationsOf(owner).forEach(visit);
  };
  symbols.forEach(walk);
  return [...reached].map((symbol) => [symbol.name, symbol]).sort(byName);
}

const surfaces = entries.map((entry) => ({ name: entry.name, members: exportsOf(entry) }));
const exported = new Set(surfaces.flatMap(({ members }) => members.map(([, symbol]) => symbol)));

for (const { name, members } of surfaces) {
  const reached = reachedFrom(
    members.map(([, symbol]) => symbol),
    exported,
  );
  const file = join(import.meta.dirname, `${posix.basename(name)}.api.md`);
  const earlier = existsSync(file) ? readFileSync(file, 'utf8') : '';
  const section = (title, listed) =>
    `\n## ${title}\n\n\`\`\`ts\n${listed.map((one) => print(one, earlier)).join('\n\n')}\n\`\`\`\n`;
  const report =
    `# ${name}\n\nWritten by \`npm run api\`.\n` +
    section(`Exports (${members.length})`, members) +
    (reached.length > 0 ? section('Mentioned by those, and not exported', reached) : '');
  if (!check) writeFileSync(file, report);
  else if (earlier !== report) {
    spawnSync('diff', ['-uN', file, '-'], { input: report, stdio: ['pipe', 'inherit', 'inherit'] });
    failures.add(`The API of ${name} has changed. If that is meant, run \`npm run api\` and commit the result.`);
  }
  console.log(`${name}: ${members.length} exports`);
}

// A feature adds its settings and events by `declare module`, which counts only where the compiler reads that file.
const dist = join(root, 'dist');
const additions = readdirSync(dist, { recursive: true })
  .filter((name) => name.endsWith('.d.ts'))
  .map((name) => join(dist, name))
  .filter((path) => /^declare module '\./m.test(readFileSync(path, 'utf8')));
for (const { name, file } of entries) {
  const alone = ts.createProgram([file], { ...options, types: [], noLib: true }, undefined, program);
  if (!alone.getSourceFile(join(dist, 'pipeline/settings.d.ts'))) continue;
  for (const path of additions.filter((one) => !alone.getSourceFile(one))) {
    const fix =
      "Export something of that file from the main entry point, and reach that by export type {} from '../index'.";
    failures.add(`A program that imports only ${name} misses what ${relative(root, path)} adds. ${fix}`);
  }
}

for (const failure of failures) console.error(failure);
process.exitCode = failures.size > 0 ? 1 : 0;
