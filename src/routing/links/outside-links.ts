// The module key `links`: names for URLs that the app does not serve.
import { problem, StartupError, type Problems } from '../../errors/problems';
import { isRecord } from '../../errors/rules';
import type { ModuleNode } from '../../modules/graph';
import { paramsOf, parseHost, type HostPattern } from '../host';
import { parsePattern, type Pattern } from '../pattern';

/** One entry of a module's `links`. */
export interface LinkInfo {
  readonly name: string;
  /** As it was declared. */
  readonly url: string;
  /** The parameters' names, those of the host first. */
  readonly params: readonly string[];
}

export interface OutsideLink extends LinkInfo {
  readonly where: string;
  readonly host: HostPattern | undefined;
  readonly pattern: Pattern;
  /** With its `?`, or empty. */
  readonly query: string;
  /** With its `#`, or empty. */
  readonly fragment: string;
}

const PARTS = /^((?:https?:)?\/\/[^/?#]*)?(\/[^?#]*)?(\?[^#]*)?(#.*)?$/is;
/** Another server's paths may have what the router's cannot, as in `/wiki/File:A_(b)` and `/a%20b`. */
const FOREIGN_LITERAL = /^(?![:*])[^\s\\{}\p{Surrogate}]*$/u;

export function scanLinks({ name, options: { links } }: ModuleNode, problems: Problems): OutsideLink[] {
  if (links === undefined) return [];
  if (!isRecord(links) || links instanceof Map) {
    problems.add('INVALID_MODULE', name, "its 'links' is not an object.", "Write links: { blog: '/blog/:slug' }.");
    return [];
  }
  return Object.entries(links).flatMap(
    ([key, url]) => problems.collect(() => parseLink(key, url, `${name}.links.${key}`)) ?? [],
  );
}

function parseLink(name: string, given: unknown, where: string): OutsideLink {
  const refuse = (cause: string, fix: string): never => {
    throw new StartupError([problem('INVALID_PATH', where, cause, fix)]);
  };
  const example = "Write '/blog/:slug' for this host, or 'https://help.example.com/:page' for another.";
  const url = typeof given === 'string' ? given : refuse('it is not a string.', example);
  const [, origin, path, query = '', fragment = ''] = PARTS.exec(url) ?? [];
  if ((origin ?? path) === undefined) refuse(`'${url}' is neither a path nor an HTTP URL.`, example);
  if (/[=/#?&]:[A-Za-z_]|[^!-~]|["<>\\`]/.test(query + fragment)) {
    const fix =
      "They are taken as they stand, so percent-encode them. urls.reverse adds values with its option 'query'.";
    refuse(`the query or the fragment of '${url}' has a parameter, or a character that a URL cannot hold.`, fix);
  }
  const host = origin === undefined ? undefined : parseHost(origin, where, 'INVALID_PATH');
  const pattern = parsePattern(path ?? '/', where, FOREIGN_LITERAL);
  return { name, url, where, host, pattern, query, fragment, params: paramsOf(host, pattern, where) };
}
