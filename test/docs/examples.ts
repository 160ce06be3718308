/**
 * Compiles and runs every `ts` block of the README and the manual, against the built package.
 *
 * - A block is an ES module that checks itself and exits.
 * - Blocks of one page that start with `// path/file.ts` form a project, in which each file that no other imports is
 *   run. The project is CommonJS if its relative imports have no extension; then Jest runs its `*.test.ts` files.
 * - `<!-- needs: postgres -->`, `mariadb` or `redis` above a block gives it `DATABASE_URL` or `REDIS_URL`.
 * - `needs: orm` lets it import the ORMs of the service tests, and the client of the page's `prisma` block.
 * - `<!-- serves -->` marks one that listens on `PORT` and prints its URL: it must answer, and exit 0 on SIGTERM.
 * - `<!-- extends: src -->` marks one that adds to Holdfast itself. test/package/new-feature.test.ts runs those.
 * - `DOC=routing` picks one page.
 */
import { symlinkSync } from 'node:fs';
import { basename, join, posix } from 'node:path';
import { BUILD_TIMEOUT, scratchProject, tsc, writeFiles } from '../support/built';
import { root, run, runOk, startNode } from '../support/process';
import { readPages, type Block, type Page } from './pages';

export interface Example {
  title: string;
  page: string;
  folder: string;
  files: Map<string, Block>;
  needs: string[];
  /** The Prisma schema whose client it imports. */
  schema?: string;
}

export function readExamples(): Example[] {
  const wanted = process.env.DOC && basename(process.env.DOC, '.md');
  return readPages()
    .filter((page) => !page.path.startsWith('samples/') && (!wanted || basename(page.path, '.md') === wanted))
    .flatMap(examplesOf);
}

function examplesOf(page: Page): Example[] {
  const project = new Map<string, Block>();
  const programs: Map<string, Block>[] = [];
  for (const block of page.blocks.filter(({ language }) => language === 'ts' || language === 'typescript')) {
    if (block.marks.includes('extends: src')) continue;
    const name = /^\/\/ ((?:[\w-]+\/)*[\w.-]+\.ts)\s*\n/.exec(block.code)?.[1];
    if (name && project.has(name)) throw new Error(`${page.path}:${block.line}: ${name} is on this page twice.`);
    if (name) project.set(name, block);
    else programs.push(new Map([['main.ts', block]]));
  }
  if (project.size > 0) programs.push(project);

  return programs.map((files) => {
    const blocks = [...files.values()];
    const line = blocks[0]!.line;
    const needs = blocks.flatMap(({ marks }) =>
      marks.flatMap((mark) => /^needs:(.*)/.exec(mark)?.[1]?.match(/\w+/g) ?? []),
    );
    const folder = `${basename(page.path, '.md')}-${line}`;
    const usesPrisma = blocks.some(({ code }) => code.includes("'./generated/"));
    const schema = usesPrisma ? page.blocks.find(({ language }) => language === 'prisma')?.code : undefined;
    return { schema, title: `${page.path}:${line}`, page: page.path, folder, files, needs };
  });
}

/** Declares one test per example. `environment` gives the variables for the services that an example needs. */
export function testExamples(examples: Example[], environment?: (needs: string[]) => Promise<NodeJS.ProcessEnv>): void {
  if (examples.length === 0) return;
  let project: Awaited<ReturnType<typeof scratchProject>> | undefined;
  let errors: string[] = [];

  beforeAll(async () => {
    project = await scratchProject();
    errors = await compile(project.dir, examples);
  }, BUILD_TIMEOUT);
  afterAll(() => project?.remove());

  for (const example of examples) {
    test(`the example at ${example.title} compiles and runs`, async () => {
      const own = errors.filter((error) => error.startsWith(`${example.folder}/`));
      if (own.length > 0) throw new Error(own.map((error) => locate(error, example)).join('\n'));
      const env = { DATABASE_URL: undefined, REDIS_URL: undefined, ...(await environment?.(example.needs)) };
      await execute(example, join(project!.dir, example.folder), env);
    }, 120_000);
  }
}

async function compile(dir: string, examples: Example[]): Promise<string[]> {
  for (const example of examples) {
    writeFiles(join(dir, example.folder), {
      'package.json': JSON.stringify({ type: isCommonJs(example) ? 'commonjs' : 'module' }),
      ...Object.fromEntries([...example.files].map(([name, block]) => [name, block.code])),
    });
    if (example.needs.includes('orm')) await addOrms(join(dir, example.folder), example.schema);
  }
  // An augmented module, such as RouteNames, would change the types of every other example in the same run.
  const augments = ({ files }: Example) => [...files.values()].some(({ code }) => /declare (module|global)/.test(code));
  const groups = [examples.filter((example) => !augments(example)), ...examples.filter(augments).map((one) => [one])];

  const errors: string[] = [];
  for (const group of groups.filter(({ length }) => length > 0)) {
    const compilerOptions = {
      target: 'ES2022',
      module: 'nodenext',
      types: ['node', 'jest'],
      strict: true,
      skipLibCheck: true,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
    };
    writeFiles(dir, {
      'tsconfig.json': JSON.stringify({ compilerOptions, include: group.map(({ folder }) => folder) }),
    });
    const { code, output } = await run(process.execPath, [tsc, '--pretty', 'false'], { cwd: dir });
    if (code === 0) continue;
    const found = output.trim().split(/\n(?=\S)/);
    const explained = found.every((error) => group.some(({ folder }) => error.startsWith(`${folder}/`)));
    // After a syntax error tsc checks no types at all, so the other examples would pass unchecked.
    if (!explained || /error TS1[01]\d\d:/.test(output)) throw new Error(`The examples do not compile:\n${output}`);
    errors.push(...found);
  }
  return errors;
}

async function addOrms(cwd: string, schema: string | undefined): Promise<void> {
  symlinkSync(join(root, 'test/services/orm/node_modules'), join(cwd, 'node_modules'), 'junction');
  if (schema === undefined) return;
  writeFiles(cwd, { 'schema.prisma': schema });
  // Generating needs no schema engine, and naming one keeps Prisma from downloading it.
  const env = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: '/bin/true' };
  await runOk(process.execPath, ['node_modules/prisma/build/index.js', 'generate'], { cwd, env });
}

function locate(error: string, example: Example): string {
  return error.replace(/^[^/]+\/(.+?)\((\d+),\d+\)/, (_, name: string, line: string) => {
    return `${example.page}:${example.files.get(name)!.line + Number(line)}`;
  });
}

function relativeImports({ files }: Example): string[] {
  return [...files].flatMap(([name, { code }]) =>
    [...code.matchAll(/(?:from|import) '(\.[^']*)'/g)].map((match) => posix.join(posix.dirname(name), match[1]!)),
  );
}

function isCommonJs(example: Example): boolean {
  return relativeImports(example).some((path) => !path.endsWith('.js'));
}

async function execute(example: Example, cwd: string, env: NodeJS.ProcessEnv): Promise<void> {
  const imported = relativeImports(example).map((path) => `${path.replace(/\.js$/, '')}.ts`);
  const options = { cwd, env, timeout: 60_000 };
  for (const [name, { code, marks }] of example.files) {
    if (imported.includes(name) || name.endsWith('.d.ts')) continue;
    const file = name.replace(/\.ts$/, '.js');
    if (marks.includes('serves')) {
      const server = await startNode([file], options);
      const response = await fetch(server.url).finally(() => server.stop());
      expect(response.status).toBeLessThan(500);
      expect(await server.exited).toMatchObject({ code: 0 });
    } else if (/\.(test|spec)\.ts$/.test(name) && !code.includes('node:test')) {
      const jest = join(root, 'node_modules/jest/bin/jest.js');
      await runOk(process.execPath, [jest, '--config', '{"transform":{}}', '-i', '--runTestsByPath', file], options);
    } else {
      await runOk(process.execPath, [file], options);
    }
  }
}
