import { MAX_ISSUES, ValidationError, type ValidationIssue } from '../../errors/validation-error';
import type { Class } from '../../modules/annotation';
import { Upload } from '../upload';

export type Fields = Record<string, unknown>;

/** Whether a source's values are text: all, none, or those of the listed keys. */
export type TextKeys = boolean | { has(key: string): boolean };

/**
 * A DTO class, compiled. Binding takes two passes, as with the libraries, because a rule may read any part of the
 * finished object: `build` makes the instances and `check` runs the rules.
 */
export interface Plan {
  /** The wire names that `build` reads. */
  readonly keys: ReadonlySet<string>;
  build(source: Fields, state: BindingState, text: TextKeys): Fields;
  check(instance: object, state: BindingState): void;
}

export interface Plans {
  of(type: Class): Plan;
  /** For a class that `@Type` chose while a request ran. Throws if it is not a sound DTO. */
  late(type: Class): Plan;
}

/** Gives the converted value, `undefined` for an absent one, or the value as it came if it has the wrong form. */
export type Convert = (value: unknown, key: Key, state: BindingState, text: boolean) => unknown;

/** Checks a converted value against its type. With `explained`, a rule has already said what is wrong with it. */
export type Inspect = (value: unknown, key: Key, state: BindingState, explained: boolean) => void;

export type Source = ValidationIssue['in'];
export type Key = string | number;
/** The keys that lead to a value. An empty string stands for the input as a whole. */
export type Path = readonly Key[];

const MAX_DEPTH = 64;
const MAX_KEY_LENGTH = 200;

interface Finding extends ValidationIssue {
  /** The rule that failed; `unreadable` silences every other finding at its path. */
  readonly rule: string;
}

/** The state of binding one input. Paths are spelt out only when something is wrong. */
export class BindingState {
  readonly path: Key[] = [];
  /** Where single top-level keys came from, when one DTO is filled from several sources. */
  origins: ReadonlyMap<Key, Source> | undefined;
  /** No more findings fit, so loops may stop. */
  full = false;
  /** Messages must not repeat any part of the input. */
  secret = false;
  #findings: Finding[] | undefined;
  #pending: Promise<unknown>[] | undefined;

  constructor(private readonly source: Source) {}

  enter(key: Key): void {
    if (this.path.push(key) <= MAX_DEPTH + 1) return;
    const message = `the input is nested deeper than the limit of ${MAX_DEPTH}`;
    throw new ValidationError([{ in: this.source, path: '', message }]);
  }

  leave(): void {
    this.path.pop();
  }

  at(key: Key): Path {
    return [...this.path, key];
  }

  /** How a message calls the value at `key`: `tags[1]` for an item, else the key itself. */
  label(key: Key): string {
    const path = this.at(key);
    if (this.secret) return path.length > 1 ? 'a part of it' : 'it';
    const named = path.findLastIndex((part) => typeof part === 'string');
    return spell(path.slice(Math.max(named, 0))) || `the ${this.source}`;
  }

  /** Reports a value that could not be converted. Its rules would only repeat that. */
  unreadable(key: Key, predicate: string): void {
    this.report(this.at(key), 'unreadable', `${this.label(key)} ${predicate}`);
  }

  /** As in class-validator, a later failure of the same rule at the same path replaces the earlier one. */
  report(keys: Path, rule: string, message: string): void {
    if (this.full) return;
    const findings = (this.#findings ??= []);
    const path = spell(keys);
    if (findings.some((found) => found.path === path && found.rule === 'unreadable')) return;
    const source = this.origins?.get(keys.find((key) => key !== '') ?? '') ?? this.source;
    const same = findings.findIndex((found) => found.path === path && found.rule === rule);
    findings[same < 0 ? findings.length : same] = { in: source, path, message, rule };
    this.full = findings.length >= MAX_ISSUES;
  }

  wait(work: Promise<unknown>): void {
    // A later rule may throw before anyone awaits this one.
    work.catch(() => undefined);
    (this.#pending ??= []).push(work);
  }

  /** The value, or a promise of it if a rule was async. Throws what was found. */
  finish(value: unknown): unknown {
    const pending = this.#pending;
    if (pending) {
      this.#pending = undefined;
      return Promise.all(pending).then(() => this.finish(value));
    }
    if (!this.#findings) return value;
    throw new ValidationError(this.#findings.map(({ rule, ...issue }) => issue));
  }
}

/** A client chooses unknown keys, so their length is bounded before they are echoed. */
export function shorten(key: string): string {
  return key.length > MAX_KEY_LENGTH ? `${key.slice(0, MAX_KEY_LENGTH)}…` : key;
}

function spell(keys: Path): string {
  let path = '';
  for (const key of keys) {
    if (typeof key === 'number') path += `[${key}]`;
    else if (key !== '') path += (path === '' ? '' : '.') + shorten(key);
  }
  return path;
}

/** An object that holds fields: not an array, a date, bytes or another built-in. */
export function holdsFields(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return (
    value.constructor === Object ||
    (Object.prototype.toString.call(value) === '[object Object]' && !(value instanceof Upload))
  );
}
