import { closest, distance } from 'fastest-levenshtein';
import type { ProblemCode } from './problem-codes';
import { problem, type StartupProblem } from './problems';

/** A problem for each key of `options` that is not `known`: a misspelt key would otherwise do nothing, silently. */
export function unknownKeys(
  code: ProblemCode,
  where: string,
  options: object,
  known: readonly string[],
): StartupProblem[] {
  return Object.keys(options)
    .filter((key) => !known.includes(key))
    .map((key) => problem(code, where, `'${key}' is not a known key.`, suggest(key, known)));
}

/** The known name that `wrong` is most likely a slip for, if any is close enough. */
export function nearest(wrong: string, known: readonly string[]): string | undefined {
  if (known.length === 0) return undefined;
  const best = closest(wrong, known);
  return distance(wrong, best) <= Math.max(2, wrong.length / 2) ? best : undefined;
}

/** A sentence that offers the nearest known name, or lists them. */
export function suggest(wrong: string, known: readonly string[]): string {
  const best = nearest(wrong, known);
  if (best !== undefined) return `Did you mean '${best}'?`;
  if (known.length === 0) return 'There are none.';
  return `Use one of: ${known.slice(0, 24).join(', ')}${known.length > 24 ? ', …' : ''}.`;
}
