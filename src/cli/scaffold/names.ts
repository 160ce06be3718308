import { UsageFailure } from '../failure';

/** The spellings of one name. The examples are for `admin/OrderLines`. */
export interface Names {
  /** `admin/order-lines` */
  readonly path: string;
  /** `order-lines` */
  readonly file: string;
  /** `OrderLines` */
  readonly type: string;
  /** `orderLines` */
  readonly value: string;
  /** `OrderLine` */
  readonly item: string;
}

const SEGMENT = /^[a-z][a-z\d]*([-_][a-z\d]+)*$/i;
const MAX_LENGTH = 100;

/** A name goes into paths and source code, so it is held to what is harmless in both. */
export function namesOf(name: string): Names {
  const segments = name.split('/');
  if (name.length > MAX_LENGTH || !segments.every((segment) => SEGMENT.test(segment))) {
    throw new UsageFailure(
      `${JSON.stringify(name)} cannot be used as a name. Start with a letter, and use up to ${MAX_LENGTH} ASCII ` +
        'letters, digits, - and _, with / between folders: users, order-lines, admin/users.',
    );
  }
  const folders = segments.map((segment) => segment.replace(/(?<=[a-z\d])(?=[A-Z])|_/g, '-').toLowerCase());
  const file = folders.at(-1) ?? '';
  const value = file.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
  const type = value.charAt(0).toUpperCase() + value.slice(1);
  return { path: folders.join('/'), file, type, value, item: singular(type) };
}

/** Regular English plurals only. A miss costs no more than an odd class name. */
function singular(word: string): string {
  if (/[^aeiou]ies$/.test(word)) return word.replace(/ies$/, 'y');
  return word.replace(/(?<=ss|x|ch|sh)es$|(?<=[^sui])s$/, '');
}
