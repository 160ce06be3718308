import { ValidationError, type ValidationIssue } from '../../errors/validation-error';
import type { SentSource } from '../../pipeline/settings';
import type { ArgumentSource } from '../../routing/argument';

export type InputKind = SentSource;

/** What the decorator of an argument that the client sends was given. It is checked only at start-up. */
export interface InputRecord {
  readonly kind: InputKind;
  readonly name?: unknown;
  readonly options?: unknown;
}

export interface InputSource extends ArgumentSource {
  readonly input: InputRecord;
}

export function isInput(source: ArgumentSource): source is InputSource {
  return 'input' in source;
}

export function refuse(source: ValidationIssue['in'], path: string, predicate: string): never {
  throw new ValidationError([{ in: source, path, message: `${path === '' ? `the ${source}` : path} ${predicate}` }]);
}
