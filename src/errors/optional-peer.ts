import { problem, StartupError } from './problems';

/** The file of an optional peer. A missing one is a start-up problem that names what to install. */
export function resolvePeer(name: string, neededBy: string): string {
  try {
    return require.resolve(name);
  } catch (cause) {
    const missing = problem('MISSING_PACKAGE', neededBy, `'${name}' is not installed.`, `Run: npm install ${name}`);
    throw new StartupError([missing], { cause });
  }
}

/** Loads an optional peer on first use. */
export function loadPeer(name: string, neededBy: string): unknown {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  return require(resolvePeer(name, neededBy));
}
