import type { IncomingMessage } from 'node:http';
import { outersOf } from '../../pipeline/mounted-commit';

const PROXY_HEADER =
  /^(?:forwarded|via|cdn-loop|x-real-ip|(?:cf-connecting|true-client)-ip|x-original-ur[il]|x-(?:forwarded|envoy)-.+)$/;

/** Whether a proxy may have changed the path. nginx speaks HTTP/1.0 to its upstream unless told otherwise. */
export function showsProxy(request: IncomingMessage): boolean {
  // A mounted app is given a copy that always says HTTP/1.1.
  const { httpVersion } = outersOf(request).at(-1)?.request.raw ?? request;
  return httpVersion === '1.0' || Object.keys(request.headers).some((name) => PROXY_HEADER.test(name));
}

/** The reference that leads from the path `from` to the tidy path `to`, under whatever prefix the client sees. */
export function relativeReference(from: string, to: string): string {
  const here = foldersOf(from);
  const there = to.split('/').slice(1);
  let shared = 0;
  while (shared < here.length && shared < there.length - 1 && here[shared] === there[shared]) shared += 1;
  // Without './', a first segment with a colon would be read as a scheme.
  return ('../'.repeat(here.length - shared) || './') + there.slice(shared).join('/');
}

/** The folders that a client resolves a reference in: it applies dot segments, and keeps empty ones. */
function foldersOf(path: string): string[] {
  const segments = path.split('/').slice(1);
  const folders: string[] = [];
  for (const [index, segment] of segments.entries()) {
    const dots = segment.replace(/%2e/gi, '.');
    if (dots === '..') folders.pop();
    else if (dots !== '.' && index < segments.length - 1) folders.push(segment);
  }
  return folders;
}
