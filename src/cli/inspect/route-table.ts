import { paint, type Output } from '../terminal';
import type { RouteSummary } from './protocol';

const HEADINGS = ['METHOD', 'PATH', 'NAME', 'HANDLER', 'AUTH', 'TRANSACTION', 'INTERCEPTORS'];

/** Stages that every route has, or that another column shows. */
const IMPLIED = new Set(['buffering', 'errors', 'auth', 'transaction', 'encode', 'bind']);

export function renderRouteTable(routes: readonly RouteSummary[], output: Output): string {
  if (routes.length === 0) return 'The app has no routes.';
  const rows = [HEADINGS, ...routes.toSorted((a, b) => (a.path < b.path ? -1 : Number(a.path > b.path))).map(cellsOf)];
  const widths = HEADINGS.map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  return rows
    .map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  '))
    .map((line, index) => (index === 0 ? paint(output, 'bold', line.trimEnd()) : line.trimEnd()))
    .join('\n');
}

function cellsOf({ kind, method, path, name, handler, auth, transaction, chain }: RouteSummary): string[] {
  const options = transaction && [transaction.isolation, transaction.readOnly && 'read-only'].filter(Boolean);
  return [
    kind === 'mount' ? 'MOUNT' : method.replace('*', 'ALL'),
    path,
    name ?? '',
    handler,
    auth === 'none' ? '' : auth,
    options ? options.join(', ') || 'yes' : '',
    chain.filter((stage) => !IMPLIED.has(stage)).join(', '),
  ].map((cell) => cell || '-');
}
