// The fixed text of a client, cut into its declarations so that a file gets only those that it uses.
import { ANSWERS } from './answers';
import { BODIES } from './bodies';
import { PUBLIC_TYPES } from './public-types';
import { REQUESTS } from './requests';
import { SENDING } from './sending';

interface Part {
  readonly name: string;
  readonly text: string;
  readonly exported: boolean;
  /** The identifiers in its code. */
  readonly mentions: readonly string[];
}

const DECLARATION = /^(export )?(?:async )?(?:interface|type|class|function\*?) (\w+)/m;
const COMMENT = /\/\*\*.*?\*\/|^ *\/\/ .*$/gm;

function partsOf(source: string): Part[] {
  return source
    .trim()
    .split(/\n\n(?=\S)/)
    .map((text) => {
      const [, exported, name = ''] = DECLARATION.exec(text) ?? [];
      const mentions = text.replace(COMMENT, '').match(/(?<![.\w])\w+|(?<=\.\.\.)\w+/g) ?? [];
      return { name, text, exported: exported !== undefined, mentions };
    });
}

const TYPES = partsOf(PUBLIC_TYPES);
const CODE = [SENDING, REQUESTS, BODIES, ANSWERS].flatMap(partsOf);
const ALL = [...TYPES, ...CODE];

/** What a client may export. No DTO can have such a name. */
export const EXPORTED_NAMES = [
  'ApiArguments',
  'ApiClient',
  'createClient',
  ...ALL.filter((part) => part.exported).map(({ name }) => name),
];

/** The types, global or its own, that a client's code refers to. A DTO of such a name would hide them. */
export const USED_NAMES = new Set([
  ...['AsyncIterable', 'Exclude', 'NonNullable', 'Omit', 'Parameters', 'Promise', 'ReturnType', 'Uint8Array'],
  ...ALL.map(({ name }) => name),
  ...ALL.flatMap(({ text }) => text.replace(COMMENT, '').match(/(?<=[:<|(] ?|as |is |extends )[A-Z]\w+/g) ?? []),
]);

/** The declarations that are `wanted`, and those that they need in turn. */
export function runtimeFor(wanted: Iterable<string>): { types: string[]; code: string[] } {
  const needed = new Set(wanted);
  for (const name of needed)
    for (const next of ALL.find((part) => part.name === name)?.mentions ?? []) needed.add(next);
  const pick = (parts: readonly Part[]): string[] =>
    parts.filter(({ name }) => needed.has(name)).map(({ text }) => text);
  return { types: pick(TYPES), code: pick(CODE) };
}
