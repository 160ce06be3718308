import { problem, type StartupProblem } from '../errors/problems';

const ANY_PORT = /:\*$/;
const LABEL = '[a-z\\d_-]+';
/** Takes the place of a `*` while a pattern is parsed as a URL. */
const STAND_IN = 'any0wildcard0';
/** Anyone can register a name under a top-level domain, unless it is one of these, which are never sold. */
const RESERVED = ['localhost', 'local', 'internal', 'test', 'example'];
/** The usual domains that countries sell names under. It is no full list of public suffixes. */
const COUNTRY_SUFFIX = /^(?:ac|co|com|edu|gov|ne|net|or|org)\.[a-z]{2}$/;
const ONLY_SUBDOMAINS = /:\/\/\*\.[^*]*$/;

/**
 * Tells whether an `Origin` header is one of `patterns`. A `*` stands for the port, or for one or more characters of one
 * label. Only a first label that is just `*` takes subdomains at any depth.
 */
export function originMatcher(patterns: readonly string[]): (origin: string) => boolean {
  const exact = new Set(patterns.filter((pattern) => !pattern.includes('*')));
  const wild = patterns.filter((pattern) => pattern.includes('*')).map(expressionOf);
  return (origin) => exact.has(origin) || wild.some((expression) => expression.test(origin));
}

function expressionOf(pattern: string): RegExp {
  const source = pattern.replace(/:\/\/\*\.|:\*$|[^\w]/g, (part) => {
    if (part === '://*.') return `://(?:${LABEL}\\.)+`;
    // A browser leaves the default port out.
    if (part === ':*') return '(?::\\d{1,5})?';
    return part === '*' ? LABEL : `\\${part}`;
  });
  return new RegExp(`^${source}$`);
}

/** Whether `text` is an origin as browsers write it. `'null'` is not. */
export function isOrigin(text: string): boolean {
  return !text.includes('*') && canonical(text) === text;
}

/** A problem for each pattern that no browser's `Origin` header would ever match, or that any site's could. */
export function originProblems(where: string, patterns: readonly string[]): StartupProblem[] {
  return patterns.flatMap((pattern) => {
    const flaw = flawOf(pattern);
    return flaw === undefined ? [] : problem('INVALID_OPTION', where, ...flaw);
  });
}

function flawOf(pattern: string): readonly [cause: string, fix: string] | undefined {
  if (pattern === 'null') return ["any site can send the origin 'null'.", 'Remove it.'];
  const meant = canonical(pattern);
  if (meant !== pattern) {
    const parts = pattern.split(/[\s,]+/).filter(Boolean);
    if (parts.filter((part) => part.includes('://')).length > 1) {
      const list = parts.map((part) => `'${part}'`).join(', ');
      return [`'${pattern}' is not an origin, but several in one string.`, `Give them as a list: [${list}].`];
    }
    const examples =
      "'https://example.com', 'https://*.example.com', 'https://pr-*.example.com' or 'http://localhost:*'";
    const fix = meant === undefined || flawOf(meant) ? `Write one such as ${examples}.` : `Write '${meant}'.`;
    return [`'${pattern}' is not an origin as browsers send it.`, fix];
  }
  const labels = pattern
    .replace(/^.*?:\/\/|:(?:\d+|\*)$/g, '')
    .split('.')
    .filter(Boolean);
  // A client could make two of them backtrack over a long header.
  if (labels.some((label) => label.indexOf('*') !== label.lastIndexOf('*'))) {
    return [`'${pattern}' has two wildcards in one label.`, "Keep one, as in 'https://pr-*.example.com'."];
  }
  const last = labels.findLastIndex((label) => label.includes('*'));
  if (last === -1) return undefined;
  const domain = labels.slice(last + 1).join('.');
  const subdomains = ONLY_SUBDOMAINS.test(pattern);
  const fix = "Name your own domain after the wildcard, as in 'https://*.example.com' or 'https://pr-*.example.com'.";
  // 'https://*.co.uk' is among the patterns that must keep starting.
  const isOwn = domain.includes('.') ? subdomains || !COUNTRY_SUFFIX.test(domain) : RESERVED.includes(domain);
  if (isOwn) return undefined;
  if (subdomains) return [`'${pattern}' matches every site of a top-level domain.`, fix];
  return [`'${pattern}' is not an origin of yours alone: anyone can have a site that it matches.`, fix];
}

function canonical(pattern: string): string | undefined {
  const concrete = pattern.replace(ANY_PORT, ':1').replaceAll('*', STAND_IN);
  if (!URL.canParse(concrete)) return undefined;
  // `URL.origin` is 'null' for the schemes of extensions and of apps in a web view.
  const { protocol, host } = new URL(concrete);
  if (host === '' || protocol.includes(STAND_IN)) return undefined;
  const origin = `${protocol}//${host.replaceAll(STAND_IN, '*')}`;
  return ANY_PORT.test(pattern) ? origin.replace(/:1$/, ':*') : origin;
}
