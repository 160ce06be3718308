// For `caseSensitive: 'redirect'`.
import { withoutSuffix } from '../../routing/pattern';

/** A request's path in lower case, letters beyond ASCII included. */
export function folded(path: string): string {
  try {
    return encodeURI(decodeURI(path).toLowerCase());
  } catch {
    // It is malformed, and matches nothing in any case.
    return path;
  }
}

/** `path` with the literals and suffixes of the template that it fits. Its parameters stay as they were sent. */
export function respelled(path: string, template: string): string {
  const declared = template.split('*')[0]?.split('/') ?? [];
  const fixed = template.includes('*') ? declared.slice(0, -1) : declared;
  const parts = path.split('/').map((sent, index) => {
    const segment = fixed[index];
    if (segment === undefined) return sent;
    if (!segment.includes(':')) return encodeURI(segment);
    const suffix = /^:\w+\b([^:(?]*)$/.exec(segment)?.[1] ?? '';
    return withoutSuffix(sent, suffix) + encodeURI(suffix);
  });
  return parts.join('/');
}

/** Carries a change of case in a rewritten path back to the path that was sent, for the segments that both end in. */
export function carriedBack(sent: string, rewritten: string, declared: string): string {
  const [before, after] = [rewritten.split('/'), declared.split('/')];
  const parts = sent.split('/').map((part, index, { length }) => {
    const at = before.length - length + index;
    return before[at] === part ? (after[at] ?? part) : part;
  });
  return parts.join('/');
}
