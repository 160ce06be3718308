import { issueAt, type Reason } from '../../errors/issue';
import { MAX_ISSUES, tooManyItems, ValidationError, type ValidationIssue } from '../../errors/validation-error';
import type { Class } from '../../modules/annotation';
import { Upload } from '../upload';
import { tooDeep, type Fault } from './faults';
import { Waiting, type Job } from './waiting';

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
  readonly rejectsUnknown: boolean;
  /** Reports the keys of a query or a form that spell one of its lists in a way that is not read. */
  readonly checkSpelling: ((source: Readonly<Fields>, state: BindingState) => void) | undefined;
  readonly build: (source: Fields, state: BindingState, text: TextKeys) => Fields;
  readonly check: (instance: object, state: BindingState) => void;
}

export interface Plans {
  of(type: Class): Plan;
  /** For a class that `@Type` chose while a request ran. Throws if it is not a sound DTO. */
  late(type: Class): Plan;
}

/** Gives the converted value, `undefined` for an absent one, or the value as it came if it has the wrong form. */
export type Convert = (
  value: unknown,
  key: Key,
  state: BindingState,
  text: boolean,
  source?: Fields,
  instance?: Fields,
) => unknown;

/** Converts a field's value, and is always given the source and the instance that is being filled. */
export type ReadField = (
  value: unknown,
  key: Key,
  state: BindingState,
  text: boolean,
  source: Fields,
  instance: Fields,
) => unknown;

/** Checks a converted value against its type. With `explained`, a rule has already said what is wrong with it. */
export type Inspect = (value: unknown, key: Key, state: BindingState, explained: boolean) => void;

export type Source = ValidationIssue['in'];
export type Key = string | number;
/** The keys that lead to a value. An empty string stands for the input as a whole. */
export type Path = readonly Key[];

const MAX_DEPTH = 64;
const MAX_KEY_LENGTH = 200;
/** How many objects are built before any is checked early. */
const UNWATCHED = 1000;

/** What the first pass checks early: nothing, a sample of the objects, the sizes of lists, or sizes and all objects. */
type Care = 'none' | 'sample' | 'sizes' | 'all';

interface Finding {
  readonly in: Source;
  readonly path: string;
  readonly message: string;
  readonly reason: Reason;
  /** A path has one finding of each kind; `unreadable` silences every other finding at its path. */
  readonly kind: string;
}

/** The state of binding one input. Paths are spelt out only when something is wrong. */
export class BindingState {
  /** Where single top-level keys came from, when one DTO is filled from several sources. */
  origins: ReadonlyMap<Key, Source> | undefined;
  /** No more findings fit, so loops may stop. */
  full = false;
  /** Messages must not repeat any part of the input. */
  secret = false;
  /** Which of the input's values are text. */
  text: TextKeys = false;
  /** The app's own rules are not to run. */
  builtInOnly = false;
  /** The second pass is not to enter nested objects. */
  shallow = false;
  care: Care = 'none';
  /** The number of objects to build until one is checked early. */
  untilProbe = UNWATCHED;
  /** What the first pass has built, at two for each object. */
  items = 0;
  itemLimit = Infinity;
  /** The first pass has stopped, and is to be made again with care. */
  restarted = false;
  /** What the early checks have found. */
  trial: BindingState | undefined;
  /** The fields that the object being built reads after its others. */
  postponed: (() => void)[] | undefined;
  #findings: Finding[] | undefined;
  #waiting: Waiting | undefined;

  constructor(
    readonly source: Source,
    readonly path: Key[] = [],
  ) {}

  get failed(): boolean {
    return this.#findings !== undefined;
  }

  /** No more async work may start until some has ended. */
  get busy(): boolean {
    return this.#waiting?.busy === true;
  }

  /** Whether one of the app's own rules may simply be called. */
  get open(): boolean {
    return !this.builtInOnly && !this.full && !this.busy;
  }

  restart(): void {
    this.restarted = this.full = true;
  }

  /** Forgets the first pass, for one that checks all that it can. */
  beginWithCare(): void {
    this.restarted = this.full = this.builtInOnly = false;
    this.#findings = this.trial = undefined;
    this.care = 'all';
    this.untilProbe = 1;
    this.items = 0;
  }

  /** A state at the same place, in which built-in rules can be tried without a trace. */
  fork(shallow: boolean): BindingState {
    const { origins, text, secret } = this;
    return Object.assign(new BindingState(this.source, this.path), {
      origins,
      text,
      secret,
      shallow,
      builtInOnly: true,
    });
  }

  adopt(trial: BindingState): void {
    for (const finding of trial.#findings ?? []) this.#add(finding);
    this.full = true;
  }

  isText(keys: Path): boolean {
    return typeof this.text === 'boolean' ? this.text : this.text.has(String(topKey(keys)));
  }

  enter(key: Key): void {
    if (this.path.push(key) <= MAX_DEPTH + 1) return;
    const fault = tooDeep(MAX_DEPTH);
    throw new ValidationError([issueAt(this.source, '', `the input ${fault.predicate}`, fault)]);
  }

  leave(): void {
    this.path.pop();
  }

  at(key: Key): Path {
    return [...this.path, key];
  }

  /** How a message calls the value at `key`: `tags[1]` for an item, else the key itself. */
  label(key: Key): string {
    return this.labelOf(this.at(key));
  }

  labelOf(path: Path): string {
    if (this.secret) return path.length > 1 ? 'a part of it' : 'it';
    const named = path.findLastIndex((part) => typeof part === 'string');
    return spell(path.slice(Math.max(named, 0))) || `the ${this.source}`;
  }

  /** Reports a value that could not be converted. Its rules would only repeat that. */
  unreadable(key: Key, fault: Fault): void {
    this.report(this.at(key), 'unreadable', `${this.label(key)} ${fault.predicate}`, fault);
  }

  /** As in class-validator, a later failure of the same kind at the same path replaces the earlier one. */
  report(keys: Path, kind: string, message: string, reason: Reason): void {
    if (this.full) return;
    this.#add({ in: this.origins?.get(topKey(keys)) ?? this.source, path: spell(keys), message, reason, kind });
  }

  #add(finding: Finding): void {
    if (this.full) return;
    const findings = (this.#findings ??= []);
    const { path, kind } = finding;
    if (findings.some((found) => found.path === path && found.kind === 'unreadable')) return;
    const same = findings.findIndex((found) => found.path === path && found.kind === kind);
    findings[same < 0 ? findings.length : same] = finding;
    this.full = findings.length >= MAX_ISSUES;
  }

  wait(work: Promise<unknown>): void {
    (this.#waiting ??= new Waiting()).add(work);
  }

  /** Keeps a job until there is room for it. It never runs if the findings fill up first. */
  queue(job: Job): void {
    const waiting = (this.#waiting ??= new Waiting()).queue(job);
    // A waiting job takes more memory than an object.
    if (waiting * 3 > this.itemLimit) throw tooManyItems(this.itemLimit, 'a value for an async rule counts as three');
  }

  /** The value, or a promise of it if a rule was async. Throws what was found. */
  finish(value: unknown): unknown {
    return this.#waiting ? this.#waiting.drain(this).then(() => this.#verdict(value)) : this.#verdict(value);
  }

  #verdict(value: unknown): unknown {
    if (!this.#findings) return value;
    throw new ValidationError(
      this.#findings.map((found) => issueAt(found.in, found.path, found.message, found.reason)),
    );
  }
}

/** A client chooses unknown keys, so their length is bounded before they are echoed. */
export function shorten(key: string): string {
  return key.length > MAX_KEY_LENGTH ? `${key.slice(0, MAX_KEY_LENGTH)}…` : key;
}

function topKey(keys: Path): Key {
  return keys.find((key) => key !== '') ?? '';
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
