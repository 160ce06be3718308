import { issueAt } from '../../errors/issue';
import { ValidationError, type ValidationIssue } from '../../errors/validation-error';
import type { SentSource } from '../../pipeline/settings';
import type { ArgumentSource } from '../../routing/argument';
import type { Fault } from '../../validation/binder/faults';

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

export function refuse(source: ValidationIssue['in'], path: string, fault: Fault): never {
  throw new ValidationError([
    issueAt(source, path, `${path === '' ? `the ${source}` : path} ${fault.predicate}`, fault),
  ]);
}
