import { unescape } from 'node:querystring';

export const HIDDEN = '[redacted]';

/** Narrower than the names in a query, because `:key` and `:sessionId` usually name a resource. */
const SECRET_PARAM = /^[:*]\w*(?:token|secret|password|api_?key|signature|jwt)/i;
const URL_PARTS = /^(\w+:\/\/[^/?]*)?([^?]*)(.*)$/s;
const PATH_IN_TEXT = /(?<![\w.~%-])(https?:\/\/[^/\s]*)?(\/[^\s"'<>?#]*)/g;
const SLASH = /(\/)/;
const ANY_SEPARATOR = /([/\\]|%2f|%5c)/i;

/** Where a template has a secret. */
interface Place {
  /** The segments before it. A parameter is `undefined`. */
  readonly before: readonly (string | undefined)[];
  /** The same, from the last literal on. */
  readonly lead: readonly (string | undefined)[];
  readonly wildcard: boolean;
  readonly template: readonly (string | undefined)[];
}

/** The templates that have a parameter called `:token` or the like. They find it in paths that miss their route too. */
export class SecretPaths {
  readonly #places: Place[] = [];
  readonly #templates = new Set<string>();

  get templates(): string[] {
    return [...this.#templates];
  }

  add(path: string): void {
    if (this.#templates.has(path)) return;
    const template = literalsOf(path);
    for (const [index, name] of path.split('/').filter(Boolean).entries()) {
      if (!SECRET_PARAM.test(name)) continue;
      const before = template.slice(0, index);
      const lead = before.slice(Math.max(before.findLastIndex(Boolean), 0));
      this.#places.push({ before, lead, wildcard: name.startsWith('*'), template });
      this.#templates.add(path);
    }
  }

  /** A request's URL without its secret segments. `route` is the template that took the request, if one did. */
  inUrl(url: string, route: string | undefined): string {
    if (this.#places.length === 0) return url;
    const [, origin = '', path = '', query = ''] = URL_PARTS.exec(url) ?? [];
    if (route === undefined) return origin + hide(path, this.#places, true) + query;
    const own = literalsOf(route);
    // `/reset/help` has no token, although `/reset/:token` fits it.
    const places = this.#places.filter(({ template }) => template.every((part, at) => part ?? own[at] === undefined));
    return origin + hide(hideByPosition(path, route), places, false) + query;
  }

  /** A message without the secret segments of the paths in it. */
  inText(text: string): string {
    if (this.#places.length === 0) return text;
    return text.replace(PATH_IN_TEXT, (_all, origin: string | undefined, path: string) => {
      const { length } = path.split('/').filter(Boolean);
      // A template with no literal before its secret would fit every file in a stack.
      const places = this.#places.filter(({ before, template }) => before.some(Boolean) || template.length === length);
      return (origin ?? '') + hide(path, places, false);
    });
  }
}

function literalsOf(template: string): (string | undefined)[] {
  const names = template.split('/').filter(Boolean);
  return names.map((name) => (/^[:*]/.test(name) ? undefined : fold(name)));
}

function fold(segment: string): string {
  return unescape(segment)
    .replace(/(?<=.);.*/s, '')
    .toLowerCase();
}

function hideByPosition(path: string, route: string): string {
  const names = route.split('/');
  const wildcard = names.at(-1)?.startsWith('*') ? names.at(-1) : undefined;
  const parts = path.split('/').map((part, at) => (SECRET_PARAM.test(names[at] ?? wildcard ?? '') ? HIDDEN : part));
  return parts.join('/');
}

/** With `anyPrefix`, what comes before a secret's last literal need not fit, as when a proxy leaves its prefix on. */
function hide(path: string, places: readonly Place[], anyPrefix: boolean): string {
  if (places.length === 0) return path;
  const shown = hideSplitAt(SLASH, path, places, anyPrefix);
  return /\\|%2f|%5c/i.test(shown) ? hideSplitAt(ANY_SEPARATOR, shown, places, anyPrefix) : shown;
}

function hideSplitAt(separator: RegExp, path: string, places: readonly Place[], anyPrefix: boolean): string {
  const seen: string[] = [];
  const endsIn = (parts: Place['before']): boolean =>
    parts.length <= seen.length && parts.every((part, at) => !part || part === seen[seen.length - parts.length + at]);
  const isNext = ({ before, lead }: Place): boolean =>
    anyPrefix && lead[0] !== undefined ? endsIn(lead) : before.length === seen.length && endsIn(before);
  let toTheEnd = false;
  const shown = path.split(separator).map((part, index) => {
    const name = index % 2 === 0 ? fold(part) : '';
    if (name === '..') seen.pop();
    if (name === '' || name === '.' || name === '..') return part;
    const here = places.filter(isNext);
    toTheEnd ||= here.some(({ wildcard }) => wildcard);
    seen.push(name);
    return toTheEnd || here.length > 0 ? HIDDEN : part;
  });
  return shown.join('');
}
