import { malformed, MAX_DEPTH, sanitize, tooDeep } from './limits';

/** A key that reaches a prototype holds these letters, or escapes one of them. */
const SUSPECT = /proto|\\u00[67]/;

export function parseJson(text: string, what = 'The body'): unknown {
  if (text.length > MAX_DEPTH && opensMany(text)) checkDepth(text);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The engine's message quotes the input, which may hold a password and would reach the log.
    throw malformed(`${what} is not valid JSON${explain(text)}.`);
  }
  return SUSPECT.test(text) ? sanitize(value) : value;
}

/** Most bodies have too few brackets to be too deep, and `indexOf` finds that out far sooner than a scan. */
function opensMany(text: string): boolean {
  let count = 0;
  for (let at = text.indexOf('{'); at !== -1 && count <= MAX_DEPTH; at = text.indexOf('{', at + 1)) count++;
  for (let at = text.indexOf('['); at !== -1 && count <= MAX_DEPTH; at = text.indexOf('[', at + 1)) count++;
  return count > MAX_DEPTH;
}

const [QUOTE, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\[]{}');

function checkDepth(text: string): void {
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      for (at++; at < text.length && text.charCodeAt(at) !== QUOTE; at++) if (text.charCodeAt(at) === BACKSLASH) at++;
    } else if (code === OPEN_ARRAY || code === OPEN_OBJECT) {
      if (++depth > MAX_DEPTH) throw tooDeep();
    } else if (code === CLOSE_ARRAY || code === CLOSE_OBJECT) depth--;
  }
}

function explain(text: string): string {
  if (text.slice(0, 4).includes('\0')) return ': it looks like UTF-16 or UTF-32, so name that as the charset';
  let parser: typeof import('jsonc-parser');
  try {
    parser = require('jsonc-parser') as typeof parser;
  } catch {
    // Its UMD build cannot load from an esbuild bundle. The body is refused all the same.
    return '';
  }
  const { visit, printParseErrorCode } = parser;
  let explanation = '';
  const onError: import('jsonc-parser').JSONVisitor['onError'] = (code, _offset, _length, line, column) => {
    const words = printParseErrorCode(code).replace(/(?<=[a-z])(?=[A-Z])/g, ' ');
    explanation = `: ${words.toLowerCase()} at line ${line + 1}, column ${column + 1}`;
    throw new Error('Only the first error is wanted.');
  };
  try {
    visit(text, { onError }, { disallowComments: true });
  } catch {
    // Throwing is the only way to stop the visit.
  }
  return explanation;
}
