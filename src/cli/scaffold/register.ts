import { Failure } from '../failure';

export interface Registration {
  /** The key of `@Module` whose array gets `symbol`. */
  readonly key: string;
  readonly symbol: string;
  /** The specifier to import it from. */
  readonly from: string;
}

interface Span {
  readonly start: number;
  readonly end: number;
}

const COMMENT = String.raw`//.*|/\*[^]*?\*/`;
const STRING = String.raw`'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|\x60(?:\\[^]|[^\x60\\])*\x60`;
const REGEXP = String.raw`(?<=[(,=:[]\s*)/(?:\\.|\[(?:\\.|[^\]\\\n])*\]|[^/\\\n[])+/`;
const NOT_CODE = new RegExp(`(${COMMENT})|${STRING}|${REGEXP}`, 'g');

/**
 * Adds an import, and an entry in `@Module({ … })`, leaving every other character as it is. It works on text because
 * TypeScript 7 has no parser to call, and throws a `Failure` where it cannot be sure.
 */
export function register(source: string, { key, symbol, from }: Registration, className?: string): string {
  // The same text with comments blanked and literals filled in, so that only real brackets are seen.
  const code = source.replace(NOT_CODE, (text, comment?: string) =>
    comment ? text.replace(/[^\r\n]/g, ' ') : `"${'_'.repeat(text.length - 2)}"`,
  );
  if (new RegExp(`\\b${symbol}\\b`).test(code)) throw new Failure(`it already uses the name ${symbol}`);

  const open = findModule(code, className);
  const properties = itemsOf(code, open);
  const property = properties.find(({ start }) => new RegExp(`^['"]?${key}\\b`).test(source.slice(start)));
  const spread = properties.findLast(({ start }) => code.startsWith('...', start));
  if (spread && spread.start > (property?.start ?? -1)) throw new Failure(`a spread may set its '${key}'`);

  let edited: string;
  if (property) {
    const list = /^[\w"]+\s*:\s*\[/.exec(code.slice(property.start, property.end));
    const listOpen = property.start + (list?.[0].length ?? 0) - 1;
    if (!list || closeOf(code, listOpen) !== property.end - 1) throw new Failure(`its '${key}' is not a plain array`);
    edited = append(source, code, listOpen, symbol);
  } else {
    edited = append(source, code, open, `${key}: [${symbol}]`);
  }

  const imports = [...code.slice(0, open).matchAll(/^\uFEFF?import\b[^"]*"_*"\)?;?/gm)];
  const last = imports.at(-1);
  if (!last) throw new Failure('it has no imports');
  const end = lineEnd(source, code, last.index + last[0].length);
  const quote = source.slice(last.index, last.index + last[0].length).includes('"') ? '"' : "'";
  const line = `import { ${symbol} } from ${quote}${from}${quote}${last[0].endsWith(';') ? ';' : ''}`;
  return edited.slice(0, end) + newlineOf(source) + line + edited.slice(end);
}

/** The position of the `{` in `@Module({`. */
function findModule(code: string, className: string | undefined): number {
  const all = [...code.matchAll(/@Module\(\s*\{/g)].map((match) => match.index + match[0].length - 1);
  const decorated = (open: number): string | undefined =>
    /\bclass\s+([\w$]+)/.exec(code.slice(closeOf(code, open)))?.[1];
  const found = all.length === 1 ? all[0] : all.find((open) => decorated(open) === className);
  if (found === undefined) throw new Failure(`it has ${all.length === 0 ? 'no' : 'more than one'} @Module({ … })`);
  return found;
}

function closeOf(code: string, open: number): number {
  let depth = 0;
  for (let at = open; at < code.length; at++) {
    if ('([{'.includes(code.charAt(at))) depth++;
    else if (')]}'.includes(code.charAt(at)) && --depth === 0) return at;
  }
  throw new Failure('its brackets do not match');
}

/** The spans of the comma-separated items in the brackets at `open`. */
function itemsOf(code: string, open: number): Span[] {
  const close = closeOf(code, open);
  const items: Span[] = [];
  for (let at = open + 1, from = at; at <= close; at++) {
    if ('([{'.includes(code.charAt(at))) at = closeOf(code, at);
    else if (code[at] === ',' || at === close) {
      const text = code.slice(from, at);
      if (text.trim() !== '') items.push({ start: at - text.trimStart().length, end: from + text.trimEnd().length });
      from = at + 1;
    }
  }
  return items;
}

function append(source: string, code: string, open: number, item: string): string {
  const insert = (text: string, at: number, added: string): string => text.slice(0, at) + added + text.slice(at);
  const last = itemsOf(code, open).at(-1);
  if (!last) return insert(source, open + 1, code[open] === '{' ? ` ${item} ` : item);

  const indent = /\n([ \t]*)$/.exec(code.slice(open, last.start))?.[1];
  const tail = /^[ \t]*(,?)[ \t]*(?=\r?\n)/.exec(code.slice(last.end));
  const end = last.end + (tail?.[0].length ?? 0);
  if (indent === undefined || !tail || lineEnd(source, code, last.end) !== end)
    return insert(source, last.end, `, ${item}`);
  const extended = insert(source, end, `${newlineOf(source)}${indent}${item}${tail[1] ?? ''}`);
  return tail[1] ? extended : insert(extended, last.end, ',');
}

/** The end of the line, if only a comma or a whole comment follows `at`; else `at` itself. */
function lineEnd(source: string, code: string, at: number): number {
  const end = at + (/^[ \t,]*(?=\r?\n)/.exec(code.slice(at))?.[0].length ?? 0);
  return /\/\*(?!.*\*\/)/.test(source.slice(at, end)) ? at : end;
}

function newlineOf(source: string): string {
  return source.includes('\r\n') ? '\r\n' : '\n';
}
