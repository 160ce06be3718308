import { closest, distance } from 'fastest-levenshtein';

/** The known name that `wrong` is most likely a slip for, if any is close enough. */
export function nearest(wrong: string, known: readonly string[]): string | undefined {
  if (known.length === 0) return undefined;
  const best = closest(wrong, known);
  return distance(wrong, best) <= Math.max(2, wrong.length / 2) ? best : undefined;
}

/** A sentence that offers the nearest known name, or lists them. */
export function suggest(wrong: string, known: readonly string[]): string {
  const best = nearest(wrong, known);
  if (best !== undefined) return `Did you mean '${best}'?`;
  if (known.length === 0) return 'There are none.';
  return `Use one of: ${known.slice(0, 24).join(', ')}${known.length > 24 ? ', …' : ''}.`;
}
