import { lstatSync, statSync, unlinkSync, type Stats } from 'node:fs';
import { connect } from 'node:net';
import { dirname, isAbsolute, resolve } from 'node:path';

/** Why the app cannot listen, and what to do about it. */
export type Obstacle = readonly [cause: string, fix: string];

/** What `sun_path` holds before its final NUL. Node cuts a longer path short, and listens there. */
const MAX_BYTES = process.platform === 'linux' ? 107 : 103;

/** The name to bind. Node removes the file by that name, so it is absolute where that fits: the process may change folder. */
export function nameToBind(path: string): string {
  const absolute = resolve(path);
  if (fits(absolute) || isAbsolute(path)) return absolute;
  // Node takes a name such as '80' for a port.
  return Number(path) >= 0 ? `./${path}` : path;
}

function fits(name: string): boolean {
  return Buffer.byteLength(name) <= MAX_BYTES;
}

/** What Node would pass over, or report as a lack of permission. */
export function obstacleTo(name: string): Obstacle | undefined {
  if (!fits(name)) {
    const cause = `the path has ${Buffer.byteLength(name)} bytes, and that of a socket can have ${MAX_BYTES}.`;
    return [cause, 'Choose a shorter path.'];
  }
  const folder = dirname(name);
  if (isFolder(folder)) return undefined;
  return [`there is no folder '${folder}'.`, 'Create it first, or choose another path.'];
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch (error) {
    // Binding reports any other error.
    return !['ENOENT', 'ENOTDIR'].includes((error as NodeJS.ErrnoException).code ?? '');
  }
}

/** Removes a socket that a killed process has left. Anything else stays, and is the obstacle. */
export async function removeIfDead(name: string): Promise<Obstacle | undefined> {
  const found = fileAt(name);
  if (found === undefined) return undefined;
  if (!found.isSocket()) return ['something that is not a socket is at that path.', 'Move it, or choose another path.'];
  const failure = await tryConnecting(name);
  if (failure === 'EACCES') {
    const cause = 'a socket is at that path, and this user may not ask whether it is in use.';
    return [cause, 'Remove it if no program has it, or choose another path.'];
  }
  // Another instance that starts at the same moment may have put its own socket there since.
  const present = fileAt(name);
  if (failure !== 'ECONNREFUSED' || present?.ino !== found.ino || present.ctimeMs !== found.ctimeMs) return undefined;
  unlinkSync(name);
  return undefined;
}

function fileAt(name: string): Stats | undefined {
  return lstatSync(name, { throwIfNoEntry: false });
}

/** The code of the failure, if connecting fails. */
function tryConnecting(path: string): Promise<string | undefined> {
  return new Promise((done) => {
    const socket = connect({ path }, () => {
      socket.destroy();
      done(undefined);
    });
    socket.on('error', ({ code }: NodeJS.ErrnoException) => done(code));
  });
}
