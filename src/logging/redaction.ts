import type { AppState } from '../pipeline/app-state';
import { HIDDEN } from './secret-paths';

/** What an app keeps out of its log, beside the usual names. */
export type Secrets = Pick<AppState, 'secretQueryKeys' | 'secretPaths'>;

const SECRET_NAME =
  /token|key(?!word)|secret|pass(?!eng|age)|pwd|signature|auth(?!or(?!i[sz]))|session|credential|jwt|cookie|assertion|verifier|hmac|(?:^|[^a-z])(?:sig|otp|sid|pin)(?![a-z])|^(?:code|ticket)$/i;
/** The headers in which a proxy that has checked a login or a client certificate says who is asking. */
const IDENTITY_NAME =
  /^(?!sec-)(?:.*[-_])?(?:user(?![-_]agent)(?:name|id|info)?|email|groups?|roles?|principal|identity|oidc|ssl[-_]client|client[-_](?:cert|dn|verify)|m?tls[-_]client|clientcert|mtls)(?:$|[-_])/i;
const INNER_NAME = /(?:^|[?&;#])([^?&;#=]*)(?==)/g;
const QUERY_IN_TEXT = /\?[^\s"]+/g;
const USER_IN_URL = /(:\/\/[^\s/:?#]*:)[^\s/]*@/g;
const CREDENTIAL_IN_TEXT = /\b(Bearer|Basic) (?![a-z]{1,15}(?![\w~+/=-]|\.\w))[\w.~+/=-]+/g;

/** A URL without its password, and without the values of the query keys that may hold a credential. */
export function redactUrl(url: string, secrets: Secrets): string {
  const start = url.search(/[?#]/) + 1;
  if (start === 0) return withoutPassword(url);
  const isSecret = (name: string): boolean => SECRET_NAME.test(name) || secrets.secretQueryKeys.has(name);
  const shown = url
    .slice(start)
    .split('&')
    .map((pair) => {
      // A value may be a URL with a credential of its own, as that of `?next=` often is.
      const text = decoded(pair);
      const [key = ''] = pair.split('=', 1);
      const names = [decoded(key), ...Array.from(text.matchAll(INNER_NAME), ([, name = '']) => name)];
      if (!names.some(isSecret) && secrets.secretPaths.inText(withoutPassword(text)) === text) return pair;
      return key === pair ? (text.includes('=') ? HIDDEN : pair) : `${key}=${HIDDEN}`;
    });
  return withoutPassword(url.slice(0, start)) + shown.join('&');
}

/** A message without the credentials of the URLs and `Authorization` values in it. */
export function redactText(text: string, secrets: Secrets): string {
  return secrets.secretPaths
    .inText(withoutPassword(text))
    .replace(QUERY_IN_TEXT, (query) => redactUrl(query, secrets))
    .replace(CREDENTIAL_IN_TEXT, `$1 ${HIDDEN}`);
}

export function redactHeaders(headers: object, secrets: Secrets): object {
  const shown = Object.entries(headers).map(([name, value]: [string, unknown]) => {
    if (isSecretHeader(name)) return [name, HIDDEN] as const;
    return [name, typeof value === 'string' ? redactText(value, secrets) : value] as const;
  });
  return Object.fromEntries(shown);
}

export function hasCredentials(headers: object): boolean {
  return Object.keys(headers).some((name) => isSecretHeader(name) || IDENTITY_NAME.test(name));
}

/** Whether a field of this name may hold a credential, be it a header, a query key or a parameter. */
export function isSecretName(name: string, secrets: Secrets): boolean {
  return isSecretHeader(name) || secrets.secretQueryKeys.has(name);
}

function isSecretHeader(name: string): boolean {
  return SECRET_NAME.test(name) && name !== ':authority';
}

function withoutPassword(text: string): string {
  return text.replace(USER_IN_URL, `$1${HIDDEN}@`);
}

/** `decodeURIComponent` throws on a bad escape, and a client could make it do so thousands of times in one URL. */
function decoded(text: string): string {
  const bytes = (run: string): string => Buffer.from(run.replaceAll('%', ''), 'hex').toString();
  return text.replaceAll('+', ' ').replace(/(?:%[\da-f]{2})+/gi, bytes);
}
