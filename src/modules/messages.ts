import type { Problems } from '../errors/problems';
import { isToken, tokenName } from './token';

/** What TypeScript reflects for a type that is not a class of the user's. */
const VAGUE_TYPES = new Set<unknown>([Object, Function, String, Number, Boolean, Array, Symbol, BigInt, Promise]);

export function isVague(type: unknown): boolean {
  return VAGUE_TYPES.has(type);
}

export function reportUndefined(problems: Problems, where: string, what: string): void {
  const cause = `${what} is undefined, most likely because two files import each other.`;
  const fix = 'Move what both files need into a third, and import it from there rather than through an index file.';
  problems.add('CIRCULAR_IMPORT', where, cause, fix);
}

/** Tells whether `token` can be looked up, and reports why not. */
export function checkToken(problems: Problems, where: string, what: string, token: unknown): boolean {
  if (token === undefined) {
    reportUndefined(problems, where, what);
  } else if (isVague(token)) {
    problems.add(
      'UNKNOWN_DEPENDENCY',
      where,
      `the type of ${what} is known only as ${tokenName(token)}. ` +
        "It is an interface, a union or a primitive, or a class that came through 'import type' or a circular import.",
      "Import the class with a plain 'import', or name the provider with @Inject(token).",
    );
  } else if (!isToken(token)) {
    const fix = 'Use a class, a token(), a string or a symbol.';
    problems.add('INVALID_PROVIDER', where, `${what} is ${tokenName(token)}, which is not a token.`, fix);
  } else {
    return true;
  }
  return false;
}

/** `Users(Db, ?, Logger)`: a call with the failing argument marked. */
export function signature(name: string, needs: readonly { readonly token: unknown }[], failing: number): string {
  const names = needs.map(({ token }, index) => (index === failing ? '?' : isToken(token) ? tokenName(token) : '_'));
  return `${name}(${names.join(', ')})`;
}

/** `A → B → C`, with the middle of a long chain left out. */
export function chain(names: readonly string[]): string {
  return (names.length > 12 ? [...names.slice(0, 4), '…', ...names.slice(-7)] : names).join(' → ');
}
