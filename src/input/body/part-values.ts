import type { PartHead } from './content-headers';
import { parseJson } from './json';

/** What a route declares for one name of a form. `'any'` is a name that it takes without saying as what. */
export type Wanted = 'file' | 'class' | 'object' | 'list' | 'scalar' | 'any';
export type WantedParts = (name: string) => Wanted | undefined;

const JSON_TYPE = /^[^/]+\/(?:.+\+)?json$/;

/** Whether a part that came as a file is a value. `FormData` can give a part a type only by making it a file, 'blob'. */
export function isValue({ name, filename, contentType }: PartHead, parts: WantedParts | undefined): boolean {
  const isJson = JSON_TYPE.test(contentType);
  const wanted = isJson || filename === 'blob' ? parts?.(name) : undefined;
  if (wanted === undefined || wanted === 'file') return false;
  if (isJson && wanted !== 'scalar' && wanted !== 'any') return true;
  return filename === 'blob' && (isJson || (wanted !== 'any' && contentType === 'text/plain'));
}

/** The value of a part that is not a file. */
export function valueOf(text: string, head: PartHead, parts: WantedParts | undefined, what: string): unknown {
  const wanted = text !== '' && JSON_TYPE.test(head.contentType) ? parts?.(head.name) : undefined;
  if (wanted === undefined || wanted === 'file') return text;
  // Without a file name, a part is text to whatever can take text.
  if (head.filename === undefined && (wanted === 'scalar' || wanted === 'any')) return text;
  const value = parseJson(text, what);
  // The binder reads an object's text itself, and then holds its values to the types of JSON.
  if (wanted === 'class') return text.trim();
  return wanted === 'scalar' && typeof value !== 'string' ? text.trim() : value;
}
