import { NEGOTIATED } from '../output/negotiation';
import type { RequestContext } from '../pipeline/request-context';
import type { Entry } from './entry';

/** Plugins that run for every hit anew vary by the first two in what they do themselves, and every key holds the prefix. */
const COVERED = ['origin', 'accept-encoding', 'x-forwarded-prefix'];

export function namesIn(vary: string | number | readonly string[] | undefined): string[] {
  const text = [vary ?? []].flat().join();
  return text.toLowerCase().match(/[^\s,]+/g) ?? [];
}

/**
 * The request headers that anyone named in `Vary` on the way, even if another then replaced the header. Holdfast's own
 * mention is left out where the key covers it: `Accept` by the codec's type, and the session's `Cookie` by `key`.
 */
export function variedBy(ctx: RequestContext, entry: Entry, keyCoversSession: boolean): string[] {
  const names: string[] = [];
  let before: readonly string[] = [];
  for (const [name, value] of ctx.response.held.journal) {
    if (name !== 'vary') continue;
    const values = [value ?? []].flat();
    const appended = values.length > before.length && before.every((one, index) => one === values[index]);
    names.push(...namesIn(appended ? values.slice(before.length) : values));
    before = values;
  }
  const dropOne = (name: string): void => {
    if (names.includes(name)) names.splice(names.indexOf(name), 1);
  };
  if (ctx.stateOf(NEGOTIATED) !== undefined && isFromCodec(entry)) dropOne('accept');
  if (keyCoversSession) dropOne('cookie');
  return [...names, ...namesIn(ctx.reply.getHeader('vary')).filter((name) => !COVERED.includes(name))];
}

function isFromCodec({ form, headers }: Entry): boolean {
  return (form === 'json' || form === 'encoded') && !headers.some(([name]) => name === 'content-type');
}
