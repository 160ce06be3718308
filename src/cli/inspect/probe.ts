// Runs as a process of its own: the app's files are loaded afresh, and what they print or leave open stays here.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { suggest } from '../../errors/suggestions';
import type { LinkInfo } from '../../routing/links/outside-links';
import type { Answer, DocumentInfo, Findings, Inspection, Question, RouteSummary } from './protocol';

type Exports = Record<string, unknown>;

interface Core {
  /** An older copy of Holdfast gives no links. */
  inspectModule(root: unknown): Inspection & { readonly links?: readonly LinkInfo[] };
}

interface OpenApi {
  openApiDocument(root: unknown, info: DocumentInfo): unknown;
}

async function answer({ file, exportName, openapi }: Question): Promise<Answer> {
  const loaded = (await import(pathToFileURL(file).href)) as Exports;
  const commonJs = loaded.default as Exports | undefined;
  const exported = commonJs?.__esModule ? commonJs : loaded;
  const root = exported[exportName];
  if (root === undefined) {
    const hint = suggest(exportName, Object.keys(exported));
    return { error: `The file of 'rootModule' has no export '${exportName}'. ${hint}` };
  }
  // The app's decorators wrote to the app's copy of Holdfast, which need not be the one that runs this command.
  const load = createRequire(file);
  if (openapi) return { value: await (load('holdfast/openapi') as OpenApi).openApiDocument(root, openapi) };
  const { routes, links = [], warnings } = (load('holdfast') as Core).inspectModule(root);
  return { value: { routes: [...routes.map(summarise), ...links.map(summariseLink)], warnings } satisfies Inspection };
}

function summarise(route: RouteSummary): RouteSummary {
  const { kind, method, host, path, name, params, handler, auth, transaction, chain } = route;
  const plainOptions =
    transaction && Object.entries(transaction).filter(([key]) => !['factory', 'extra'].includes(key));
  return {
    kind,
    method,
    ...(host && { host }),
    path,
    name: name ?? null,
    params,
    handler,
    auth,
    transaction: plainOptions ? Object.fromEntries(plainOptions) : false,
    chain,
  };
}

function summariseLink({ name, url, params }: LinkInfo): RouteSummary {
  return {
    kind: 'link',
    method: '',
    path: url,
    name,
    params,
    handler: '',
    auth: 'none',
    transaction: false,
    chain: [],
  };
}

function explain(error: unknown): Answer {
  if (error instanceof Error && error.name === 'StartupError') {
    const { problems = [], warnings = [] } = error as Partial<Findings>;
    return { error: error.message, findings: { problems, warnings } };
  }
  return { error: `The app could not be loaded.\n${inspect(error)}` };
}

void answer(JSON.parse(process.argv[2] ?? '') as Question)
  .catch(explain)
  .then((result) => process.send?.(result, () => process.exit(0)));
