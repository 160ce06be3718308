import type { OpenApiDocument } from '../../openapi/document';
import type { Writing } from './arguments';
import { addQueryClasses, operationsOf, schemaOf, schemasOf } from './document';
import { methodOf } from './methods';
import { methodNames } from './names';
import { runtimeFor } from './runtime/parts';
import { indent } from './text';
import { Types } from './types';

/** The command knows a file that it may overwrite by the first sentence, so that never changes. */
const HEADER = `// Written by \`holdfast client\`. Do not edit.
//
//   const api = createClient({ baseUrl: 'https://example.com' });
//   const result = await api.someOperation({ params, query, body });
//   console.log(result.ok ? result.data : result.problem);
//
/* eslint-disable */`;

const CLIENT_TYPES = [
  'export type ApiClient = ReturnType<typeof createClient>;',
  `/** What an operation takes, as in \`ApiArguments<'someOperation'>['query']\`. */
export type ApiArguments<Name extends keyof ApiClient> = NonNullable<Parameters<ApiClient[Name]>[0]>;`,
];

/** The text of a TypeScript file with no imports, which calls the operations of a document. */
export function clientSource(document: OpenApiDocument): string {
  const operations = operationsOf(document);
  const names = methodNames(operations.map(({ operationId }) => operationId));
  const schemas = schemasOf(document, operations);
  const queries = addQueryClasses(operations, schemas);
  const types = new Types(schemas);
  const used = new Set(['ApiOptions', 'ApiResult', 'checkOptions']);
  const writing: Writing = {
    types,
    operations,
    queries,
    securitySchemes: schemaOf((document as Partial<OpenApiDocument>).components?.securitySchemes),
    use(name) {
      used.add(name);
      return name;
    },
  };
  const methods = operations.map((one) => `${methodOf(names.get(one.operationId) ?? '', one, writing)},`);
  const runtime = runtimeFor(used);
  const client = methods.length > 0 ? `{\n${indent(methods.join('\n\n'))}\n}` : '{}';
  const sections = [
    HEADER,
    ...section('What the app sends and receives', types.declarations()),
    ...section('Options and results', runtime.types),
    ...section('Operations', [
      ...CLIENT_TYPES,
      `export function createClient(options: ApiOptions) {\n${indent(`checkOptions(options);\nreturn ${client};`)}\n}`,
    ]),
    ...section('How a call is sent', runtime.code),
  ];
  return `${sections.join('\n\n')}\n`;
}

function section(title: string, parts: readonly string[]): string[] {
  return parts.length > 0 ? [`// --- ${title} ---`, ...parts] : [];
}
