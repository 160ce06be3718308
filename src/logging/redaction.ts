const HIDDEN = '[redacted]';
const SECRET_NAME =
  /token|key(?!word)|secret|pass(?!eng|age)|pwd|signature|auth(?!or(?!i[sz]))|session|credential|jwt|cookie|assertion|verifier|hmac|(?:^|[^a-z])(?:sig|otp|sid|pin)(?![a-z])|^(?:code|ticket)$/i;
/** Narrower, because `:key` and `:sessionId` usually name a resource. */
const SECRET_PARAM = /^[:*]\w*(?:token|secret|password|api_?key|signature|jwt)/i;
const INNER_NAME = /(?:^|[?&;#])([^?&;#=]*)(?==)/g;
const QUERY_IN_TEXT = /\?[^\s"]+/g;
const USER_IN_URL = /(:\/\/[^\s/:?#]*:)[^\s/]*@/g;
const CREDENTIAL_IN_TEXT = /\b(Bearer|Basic) (?![a-z]{1,15}(?![\w~+/=-]|\.\w))[\w.~+/=-]+/g;

/** A URL without its password, and without the values of the query keys that may hold a credential. */
export function redactUrl(url: string, secretKeys: ReadonlySet<string>): string {
  const start = url.search(/[?#]/) + 1;
  if (start === 0) return withoutPassword(url);
  const isSecret = (name: string): boolean => SECRET_NAME.test(name) || secretKeys.has(name);
  const shown = url
    .slice(start)
    .split('&')
    .map((pair) => {
      // A value may be a URL with a credential of its own, as that of `?next=` often is.
      const text = decoded(pair);
      const [key = ''] = pair.split('=', 1);
      const names = [decoded(key), ...Array.from(text.matchAll(INNER_NAME), ([, name = '']) => name)];
      if (!names.some(isSecret) && withoutPassword(text) === text) return pair;
      return key === pair ? (text.includes('=') ? HIDDEN : pair) : `${key}=${HIDDEN}`;
    });
  return withoutPassword(url.slice(0, start)) + shown.join('&');
}

/** A URL without the segments that its route's template calls `:token` or the like. */
export function redactPath(url: string, template: string | undefined): string {
  const names = template?.split('/') ?? [];
  if (!names.some((name) => SECRET_PARAM.test(name))) return url;
  const [, origin = '', path = '', query = ''] = /^(\w+:\/\/[^/?]*)?([^?]*)(.*)$/s.exec(url) ?? [];
  const wildcard = names.at(-1)?.startsWith('*') ? names.at(-1) : undefined;
  const shown = path
    .split('/')
    .map((part, index) => (SECRET_PARAM.test(names[index] ?? wildcard ?? '') ? HIDDEN : part));
  return origin + shown.join('/') + query;
}

/** A message without the credentials of the URLs and `Authorization` values in it. */
export function redactText(text: string, secretKeys: ReadonlySet<string>): string {
  return withoutPassword(text)
    .replace(QUERY_IN_TEXT, (query) => redactUrl(query, secretKeys))
    .replace(CREDENTIAL_IN_TEXT, `$1 ${HIDDEN}`);
}

export function redactHeaders(headers: object, secretKeys: ReadonlySet<string>): object {
  const shown = Object.entries(headers).map(([name, value]: [string, unknown]) => {
    if (SECRET_NAME.test(name) && name !== ':authority') return [name, HIDDEN] as const;
    return [name, typeof value === 'string' ? redactText(value, secretKeys) : value] as const;
  });
  return Object.fromEntries(shown);
}

function withoutPassword(text: string): string {
  return text.replace(USER_IN_URL, `$1${HIDDEN}@`);
}

/** `decodeURIComponent` throws on a bad escape, and a client could make it do so thousands of times in one URL. */
function decoded(text: string): string {
  const bytes = (run: string): string => Buffer.from(run.replaceAll('%', ''), 'hex').toString();
  return text.replaceAll('+', ' ').replace(/(?:%[\da-f]{2})+/gi, bytes);
}
