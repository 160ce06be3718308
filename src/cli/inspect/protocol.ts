import type { StartupProblem } from '../../errors/problems';

/** One line of the route table, as `holdfast routes --json` prints it. An entry of `links` is one too, of the kind 'link'. */
export interface RouteSummary {
  readonly kind: string;
  readonly method: string;
  /** Only on a route that has one. */
  readonly host?: string | false;
  readonly path: string;
  readonly name: string | null;
  readonly params: readonly string[];
  readonly handler: string;
  readonly auth: string;
  readonly transaction: { readonly isolation?: string; readonly readOnly?: boolean } | false;
  readonly chain: readonly string[];
}

export interface DocumentInfo {
  readonly title: string;
  readonly version: string;
  readonly host?: string | undefined;
}

/** What the probe is asked: the OpenAPI document if `openapi` is given, else an `Inspection`. */
export interface Question {
  readonly file: string;
  readonly exportName: string;
  readonly openapi?: DocumentInfo | undefined;
}

export interface Inspection {
  readonly routes: RouteSummary[];
  /** Absent when the project's copy of Holdfast is older than warnings. */
  readonly warnings?: readonly StartupProblem[] | undefined;
}

/** What is wrong with an app that loaded. */
export interface Findings {
  readonly problems: readonly StartupProblem[];
  readonly warnings: readonly StartupProblem[];
}

export type Answer = { readonly value: unknown } | { readonly error: string; readonly findings?: Findings };
