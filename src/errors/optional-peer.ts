import Module from 'node:module';
import { isAbsolute } from 'node:path';
import { problem, StartupError } from './problems';

type Peer =
  | 'prom-client'
  | 'msgpackr'
  | 'fast-xml-parser'
  | '@bufbuild/protobuf'
  | '@bufbuild/protobuf/reflect'
  | '@bufbuild/protobuf/wire';

// A bundle that is an ES module has no `__filename`.
const ownFile = typeof __filename === 'string' ? __filename : '';
export const isBundled = !/optional-peer\.[jt]s$/.test(ownFile);

/** Loads an optional peer on first use. A missing one is a start-up problem that names what to install. */
export function loadPeer(name: Peer, neededBy: string): unknown {
  // A bundler follows only a literal name, and lets it be missing only right inside a `try`.
  try {
    switch (name) {
      case 'prom-client':
        return require('prom-client');
      case 'msgpackr':
        return require('msgpackr');
      case 'fast-xml-parser':
        return require('fast-xml-parser');
      case '@bufbuild/protobuf':
        return require('@bufbuild/protobuf');
      case '@bufbuild/protobuf/reflect':
        return require('@bufbuild/protobuf/reflect');
      case '@bufbuild/protobuf/wire':
        return require('@bufbuild/protobuf/wire');
    }
  } catch (cause) {
    if ((cause as { code?: unknown } | undefined)?.code !== 'MODULE_NOT_FOUND') throw cause;
    const wanted = name.replace(/\/(?:reflect|wire)$/, '');
    if (!isBundled) throw notInstalled(wanted, neededBy, cause);
    const fix = `Run 'npm install ${wanted}' and bundle again. If the bundler leaves it out, install it beside the bundle.`;
    throw missing(neededBy, `'${wanted}' is not in this bundle.`, fix, cause);
  }
}

/** The main file of an optional peer, which is not loaded. No bundler takes files along this way. */
export function resolvePeer(name: string, neededBy: string): string {
  let cause: unknown;
  for (const from of [ownFile, ...(isBundled ? process.argv.slice(1, 2) : [])].filter(isAbsolute)) {
    try {
      return Module.createRequire(from).resolve(name);
    } catch (error) {
      cause = error;
    }
  }
  if (!isBundled) throw notInstalled(name, neededBy, cause);
  const fix = `Run 'npm install ${name}' in the bundle's folder, or turn this feature off.`;
  throw missing(neededBy, `The files of '${name}' cannot be bundled, and are not beside this bundle.`, fix, cause);
}

function notInstalled(name: string, neededBy: string, cause: unknown): StartupError {
  return missing(neededBy, `'${name}' is not installed.`, `Run: npm install ${name}`, cause);
}

function missing(neededBy: string, what: string, fix: string, cause: unknown): StartupError {
  return new StartupError([problem('MISSING_PACKAGE', neededBy, what, fix)], { cause });
}
