import type { ProblemCode, WarningCode } from './problem-codes';

/** One mistake found before the port opened. A warning has the same shape. */
export interface StartupProblem {
  readonly code: string;
  /** The place, the cause and, on a second line, the fix. */
  readonly message: string;
}

/** Why an app did not start. Its message holds all of its `problems`. */
export class StartupError extends Error {
  override readonly name = 'StartupError';
  readonly problems: readonly StartupProblem[];

  constructor(problems: readonly StartupProblem[], options?: { readonly cause?: unknown }) {
    const heading = `Holdfast found ${problems.length === 1 ? 'a problem' : `${problems.length} problems`}:`;
    super([heading, ...problems.map(problemText)].join('\n\n'), options);
    this.problems = problems;
  }
}

export function problemText({ code, message }: StartupProblem): string {
  return `[${code}] ${message}`;
}

/** `where` is a class and member, a module or an option. `cause` and `fix` are whole sentences. */
export function problem(code: ProblemCode | WarningCode, where: string, cause: string, fix: string): StartupProblem {
  return { code, message: `${where}: ${cause}\n  ${fix}` };
}

/** Collects problems and warnings, so that all are reported at once. One that many routes inherit is kept once. */
export class Problems {
  readonly #found = new Map<string, StartupProblem>();
  readonly #warnings = new Map<string, StartupProblem>();

  /** How many problems there are. Warnings do not count. */
  get size(): number {
    return this.#found.size;
  }

  get warnings(): readonly StartupProblem[] {
    return [...this.#warnings.values()];
  }

  add(code: ProblemCode, where: string, cause: string, fix: string): void {
    this.addAll([problem(code, where, cause, fix)]);
  }

  addAll(problems: readonly StartupProblem[]): void {
    for (const found of problems) this.#found.set(found.code + found.message, found);
  }

  /** Notes what is wrong and does not stop the app. */
  warn(code: WarningCode, where: string, cause: string, fix: string): void {
    const found = problem(code, where, cause, fix);
    this.#warnings.set(found.code + found.message, found);
  }

  /** Turns the warnings so far into problems. */
  promoteWarnings(): void {
    this.addAll(this.warnings);
    this.#warnings.clear();
  }

  /** Runs `check`, and keeps the problems of a `StartupError` that it throws. */
  collect<T>(check: () => T): T | undefined {
    try {
      return check();
    } catch (error) {
      if (!(error instanceof StartupError)) throw error;
      this.addAll(error.problems);
      return undefined;
    }
  }

  throwIfAny(): void {
    if (this.size === 0) return;
    const error = new StartupError([...this.#found.values()]);
    // No part of the API: it lets `holdfast check` report the warnings together with the problems.
    throw Object.defineProperty(error, 'warnings', { value: this.warnings });
  }
}
