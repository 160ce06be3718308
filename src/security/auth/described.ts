import { Problems } from '../../errors/problems';
import type { Token } from '../../modules/token';
import type { Authenticator } from '../../pipeline/settings';
import { checkFields, type FieldRules } from '../checks';

export interface ReadyMade extends Authenticator {
  /** What is wrong with a ready-made authenticator's options. Start-up reports it with everything else. */
  readonly problems?: Problems;
  /** A provider that must exist, such as a plugin's. */
  readonly needs?: Token;
}

const VERIFY: FieldRules = {
  verify: [(verify) => typeof verify === 'function', 'a function that returns the user, or nothing'],
};

/** Builds a ready-made authenticator if its options hold `verify` and otherwise fit `rules`. */
export function readyMade(
  name: string,
  options: unknown,
  rules: FieldRules,
  build: () => Authenticator,
): Authenticator {
  const found = new Problems();
  const given = typeof options === 'object' && options !== null ? options : {};
  checkFields(name, given, { ...VERIFY, ...rules }, 'authenticator', found);
  if (found.size === 0) return Object.freeze(build());
  const broken: ReadyMade = { problems: found, authenticate: () => found.throwIfAny() };
  return broken;
}
