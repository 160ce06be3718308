import { ValidationError, type ValidationIssue } from '../../errors/validation-error';
import { isThenable } from '../../modules/promises';
import type { RequestContext } from '../../pipeline/request-context';
import type { Read } from './sources';

export interface Slot {
  readonly index: number;
  readonly read: Read;
  /** Whether the client sends it. Those come first, so that no other is made for a request that is refused. */
  readonly isInput: boolean;
}

/** Fills `values` from the slots, starting at `from`. It returns a promise only if a slot did. */
export function readArguments(
  slots: readonly Slot[],
  ctx: RequestContext,
  values: unknown[],
  from = 0,
): void | Promise<void> {
  for (let at = from; at < slots.length; at++) {
    const slot = slots[at] as Slot;
    let value: unknown;
    try {
      value = slot.read(ctx);
    } catch (error) {
      return failAfter(slots, ctx, at, error);
    }
    if (isThenable(value)) return resume(slots, ctx, values, at, value);
    values[slot.index] = value;
  }
}

function resume(
  slots: readonly Slot[],
  ctx: RequestContext,
  values: unknown[],
  at: number,
  pending: PromiseLike<unknown>,
): Promise<void> {
  return Promise.resolve(pending).then(
    (value) => {
      values[(slots[at] as Slot).index] = value;
      return readArguments(slots, ctx, values, at + 1);
    },
    (error: unknown) => failAfter(slots, ctx, at, error),
  );
}

function failAfter(slots: readonly Slot[], ctx: RequestContext, at: number, error: unknown): Promise<void> {
  if (!(error instanceof ValidationError) || slots[at + 1]?.isInput !== true) throw error;
  return failWithAll(slots.slice(at + 1), ctx, error);
}

/** Goes on through the other inputs, so that the client learns of all its mistakes at once. */
async function failWithAll(rest: readonly Slot[], ctx: RequestContext, first: ValidationError): Promise<never> {
  const issues = new Map<string, ValidationIssue>();
  const note = ({ errors }: ValidationError): void => {
    for (const issue of errors) issues.set(JSON.stringify(issue), issue);
  };
  note(first);
  for (const slot of rest) {
    try {
      if (slot.isInput) await slot.read(ctx);
    } catch (error) {
      if (error instanceof ValidationError) note(error);
    }
  }
  throw new ValidationError([...issues.values()], { cause: first.cause });
}
