import { problem, type StartupProblem } from '../errors/problems';

const WILDCARD = '://*.';
// Anyone can register a name under a top-level domain, unless it is one of those that are never sold.
const WHOLE_TLD = /:\/\/\*\.(?!(?:localhost|local|internal|test|example)\.?(?::|$))[^.]+\.?(?::\d+)?$/;
const LABELS = /^[a-z\d_-]+(?:\.[a-z\d_-]+)*$/;

/** Tells whether an `Origin` header is one of `patterns`: exact origins, or `https://*.example.com` for subdomains. */
export function originMatcher(patterns: readonly string[]): (origin: string) => boolean {
  const exact = new Set(patterns.filter((pattern) => !pattern.includes('*')));
  const wild = patterns.filter((pattern) => pattern.includes('*')).map((pattern) => pattern.split('*'));
  return (origin) =>
    exact.has(origin) ||
    wild.some(
      ([start = '', end = '']) =>
        origin.startsWith(start) && origin.endsWith(end) && LABELS.test(origin.slice(start.length, -end.length)),
    );
}

/** A problem for each pattern that no browser's `Origin` header would ever match, or that any site's could. */
export function originProblems(where: string, patterns: readonly string[]): StartupProblem[] {
  return patterns.flatMap((pattern) => {
    const meant = canonical(pattern);
    if (meant === pattern && WHOLE_TLD.test(pattern)) {
      const cause = `'${pattern}' matches every site of a top-level domain.`;
      return problem('INVALID_OPTION', where, cause, "Name your own domain, as in 'https://*.example.com'.");
    }
    if (meant === pattern) return [];
    const [cause, fix] =
      pattern === 'null'
        ? ["any site can send the origin 'null'.", 'Remove it.']
        : [
            `'${pattern}' is not an origin as browsers send it.`,
            `Write ${meant === undefined ? "one such as 'https://example.com' or 'https://*.example.com'" : `'${meant}'`}.`,
          ];
    return problem('INVALID_OPTION', where, cause, fix);
  });
}

function canonical(pattern: string): string | undefined {
  const concrete = pattern.replace(WILDCARD, '://any.');
  if (concrete.includes('*') || !URL.canParse(concrete)) return undefined;
  // `URL.origin` is 'null' for the schemes of extensions and of apps in a web view.
  const { protocol, host } = new URL(concrete);
  if (host === '') return undefined;
  return `${protocol}//${concrete === pattern ? host : host.replace('any', '*')}`;
}
