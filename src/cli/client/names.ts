import { Names } from '../../openapi/components';
import type { Schema } from './document';
import { EXPORTED_NAMES, USED_NAMES } from './runtime/parts';

/** The words that cannot name a type. */
const KEYWORDS = `abstract any arguments as asserts await bigint boolean break case catch class const continue debugger
  declare default delete do else enum eval export extends false finally for function globalThis if implements import in infer
  instanceof interface intrinsic is keyof let namespace never new null number object of package private protected public
  readonly return static string super switch symbol this throw true try type typeof undefined unique unknown var void while
  with yield`.split(/\s+/);

/** `await`, `JSON.stringify` and string conversion call these by themselves, which would send a request. */
const CALLED_BY_THE_LANGUAGE = ['then', 'toJSON', 'toString', 'valueOf'];

export interface TypeName {
  readonly exported: string;
  /** It differs for a DTO such as `Response`, which must not hide the global type from the client's own code. */
  readonly local: string;
}

/** Names a type for each schema. One whose name is a free identifier keeps it. */
export function typeNames(schemas: ReadonlyMap<string, Schema>): Map<string, TypeName> {
  const names = new Names();
  for (const taken of [...KEYWORDS, ...EXPORTED_NAMES]) names.claim(taken);
  const exported = claimAll(names, [...schemas.keys()], (name) => {
    const { 'x-name': own } = schemas.get(name) ?? {};
    const wanted = typeof own === 'string' && !schemas.has(own) ? own : name;
    return wanted.replace(/[^\w$]/g, '_').replace(/^(?=\d|$)/, '_');
  });
  return new Map(
    [...exported].map(([schema, name]) => [
      schema,
      { exported: name, local: USED_NAMES.has(name) ? names.claim(`${name}Dto`) : name },
    ]),
  );
}

/** A method has its operation's id, quoted if need be. */
export function methodNames(ids: readonly string[]): Map<string, string> {
  return claimAll(new Names(), ids, (id) => (CALLED_BY_THE_LANGUAGE.includes(id) ? `${id}_` : id));
}

function claimAll(names: Names, all: readonly string[], adapt: (name: string) => string): Map<string, string> {
  const granted = new Map<string, string>();
  for (const name of all) if (adapt(name) === name && !names.has(name)) granted.set(name, names.claim(name));
  for (const name of all) if (!granted.has(name)) granted.set(name, names.claim(adapt(name)));
  return granted;
}
