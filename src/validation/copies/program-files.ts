import { readFileSync, realpathSync, statSync } from 'node:fs';
import Module from 'node:module';
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';

type Cache = Readonly<Record<string, { readonly exports: unknown } | undefined>>;

/** The CommonJS files that are loaded, each with a way to its exports. */
export function loadedFiles(): Map<string, () => unknown> {
  const files = new Map<string, () => unknown>();
  // Jest has a `require.cache` of its own. So has webpack, whose keys are no files, and Node's then holds its externals.
  for (const cache of new Set([(Module as { _cache?: Cache })._cache, require.cache])) {
    for (const file of Object.keys(cache ?? {})) if (isAbsolute(file)) files.set(file, () => cache?.[file]?.exports);
  }
  return files;
}

/** The line that makes class-transformer's store. Minifiers keep the names of properties. */
const MAKES_STORE = /\._excludeMetadatas\s*=\s*(?:\/\*[^*]*\*\/\s*)?new Map\b/g;
const LIBRARY_FILE = /class-transformer[^\\/]*[\\/](?:cjs|esm5|esm2015|bundles)[\\/]/;

const seen = new Set<string>();
const bundles = new Map<string, number>();

/** The program's own files that have class-transformer bundled into them, each with its number of copies. */
export function bundledCopies(loaded: Iterable<string>): ReadonlyMap<string, number> {
  const own = [...loaded].filter((file) => !file.includes('node_modules'));
  for (const name of [...own, ...process.argv.slice(1, 2), ...callers()]) {
    if (seen.has(name)) continue;
    seen.add(name);
    if (LIBRARY_FILE.test(name)) continue;
    try {
      const file = name.startsWith('file:') ? fileURLToPath(name) : name;
      if (!isAbsolute(file) || /\.(?:node|json)$/.test(file) || !statSync(file).isFile()) continue;
      const copies = readFileSync(file, 'latin1').match(MAKES_STORE)?.length;
      if (copies) bundles.set(realpathSync(file), copies);
    } catch {
      // Code that came from no file, or from one that is gone, tells nothing.
    }
  }
  return bundles;
}

/** The files on the call stack, which is the only list that has ES modules. Source maps do not rename these. */
function callers(): string[] {
  const saved = ['prepareStackTrace', 'stackTraceLimit'].map((key): [string, unknown] => [
    key,
    Reflect.get(Error, key),
  ]);
  try {
    Reflect.set(Error, 'stackTraceLimit', 30);
    Reflect.set(Error, 'prepareStackTrace', (_error: Error, sites: NodeJS.CallSite[]) => sites);
    const sites: unknown = new Error().stack;
    return Array.isArray(sites) ? sites.flatMap((site: NodeJS.CallSite) => site.getFileName() ?? []) : [];
  } finally {
    for (const [key, value] of saved) Reflect.set(Error, key, value);
  }
}
