import type { ProblemCode } from './problem-codes';
import { problem, type StartupProblem } from './problems';
import { suggest } from './suggest';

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
