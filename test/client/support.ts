import { join } from 'node:path';
import type { AppOptions } from 'holdfast';
import { openApiDocument, type OpenApiDocument } from 'holdfast/openapi';
import ts from 'typescript';
import { clientSource } from '../../src/cli/client/source';
import { rootOf, start } from '../support/app';

type Root = Parameters<typeof rootOf>[0];

export function documentOf(root: Root): OpenApiDocument {
  return openApiDocument(rootOf(root), { title: 'Shop', version: '1.0.0' });
}

export const sourceOf = (root: Root): string => clientSource(documentOf(root));

/** Runs a client's source. `globals` hide those of the same names from it. */
export function load(source: string, globals: Record<string, unknown> = {}): (options: object) => any {
  const compilerOptions = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 };
  const { outputText } = ts.transpileModule(source, { compilerOptions });
  const exports: any = {};
  new Function('exports', ...Object.keys(globals), outputText)(exports, ...Object.values(globals));
  return exports.createClient;
}

/** An app on a socket, and its client. */
export async function connect(root: Root, options: AppOptions = {}) {
  const module = rootOf(root);
  const { url, app } = await start(module, options);
  const createClient = load(sourceOf(module));
  return { url, app, createClient, client: createClient({ baseUrl: url }) };
}

const STRICTEST = {
  strict: true,
  noUncheckedIndexedAccess: true,
  exactOptionalPropertyTypes: true,
  noPropertyAccessFromIndexSignature: true,
  noImplicitReturns: true,
  noUnusedLocals: true,
  noUnusedParameters: true,
  erasableSyntaxOnly: true,
  verbatimModuleSyntax: true,
  isolatedModules: true,
  declaration: true,
  skipLibCheck: true,
  target: 'es2020',
  module: 'esnext',
  moduleResolution: 'bundler',
};
const PLATFORMS = { browser: { lib: ['es2020', 'dom'], types: [] }, node: { lib: ['es2020'], types: ['node'] } };
const libraries = new Map<string, ts.SourceFile | undefined>();

/** What the compiler has to say about some files, which may import each other. */
export function compile(files: Record<string, string>, platform: keyof typeof PLATFORMS = 'browser'): string[] {
  const { options } = ts.convertCompilerOptionsFromJson({ ...STRICTEST, ...PLATFORMS[platform] }, __dirname);
  const texts = new Map(Object.entries(files).map(([name, text]) => [join(__dirname, name), text]));
  const real = ts.createCompilerHost(options);
  const host: ts.CompilerHost = {
    ...real,
    fileExists: (name) => texts.has(name) || real.fileExists(name),
    getSourceFile(name, version) {
      if (texts.has(name)) return ts.createSourceFile(name, texts.get(name)!, version);
      if (!libraries.has(name)) libraries.set(name, real.getSourceFile(name, version));
      return libraries.get(name);
    },
  };
  return ts.getPreEmitDiagnostics(ts.createProgram([...texts.keys()], options, host)).map((found) => {
    const line = found.file?.text.split('\n')[found.file.getLineAndCharacterOfPosition(found.start ?? 0).line];
    return `${ts.flattenDiagnosticMessageText(found.messageText, '\n')} (${found.file?.fileName}: ${line?.trim()})`;
  });
}
