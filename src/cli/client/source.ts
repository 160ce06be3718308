import type { OpenApiDocument } from '../../openapi/document';
import { operationsOf } from './document';
import { methodOf } from './methods';
import { methodNames } from './names';
import { runtimeFor } from './runtime/parts';
import { indent } from './text';
import { Types } from './types';

/** The command knows a file that it may overwrite by the first sentence, so that never changes. */
const HEADER = '// Written by `holdfast client`. Do not edit.\n/* eslint-disable */';

/** The text of a TypeScript file with no imports, which calls the operations of a document. */
export function clientSource(document: OpenApiDocument): string {
  const operations = operationsOf(document);
  const names = methodNames(operations.map(({ operationId }) => operationId));
  const types = new Types((document as Partial<OpenApiDocument>).components?.schemas ?? {});
  const used = new Set(['ApiOptions', 'ApiResult', 'checkOptions']);
  const use = (name: string): string => (used.add(name), name);
  const methods = operations.map(
    (operation) => `${methodOf(names.get(operation.operationId) ?? '', operation, operations, { types, use })},`,
  );
  const runtime = runtimeFor(used);
  const client = methods.length > 0 ? `{\n${indent(methods.join('\n\n'))}\n}` : '{}';
  const sections = [
    HEADER,
    ...section('What the app sends and receives', types.declarations()),
    ...section('Options and results', runtime.types),
    ...section('Operations', [
      'export type ApiClient = ReturnType<typeof createClient>;',
      `export function createClient(options: ApiOptions) {\n${indent(`checkOptions(options);\nreturn ${client};`)}\n}`,
    ]),
    ...section('How a call is sent', runtime.code),
  ];
  return `${sections.join('\n\n')}\n`;
}

function section(title: string, parts: readonly string[]): string[] {
  return parts.length > 0 ? [`// --- ${title} ---`, ...parts] : [];
}
