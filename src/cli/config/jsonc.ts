import { readFileSync } from 'node:fs';
import { getNodeValue, parseTree, printParseErrorCode, type Node, type ParseError } from 'jsonc-parser';
import { UsageFailure } from '../failure';

/** Reads JSON as editors save it: in UTF-8 or UTF-16, with a byte order mark, comments or trailing commas. */
export function readJsonc(file: string, label: string): unknown {
  const bytes = readFileSync(file);
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/^\uFEFF+/, '');
  const fail = (offset: number, message: string): never => {
    const lines = text.slice(0, offset).split(/\r\n?|\n/);
    throw new UsageFailure(`${label}:${lines.length}:${(lines.at(-1) ?? '').length + 1}: ${message}`);
  };
  if (text.includes('\0')) fail(text.indexOf('\0'), 'This is neither UTF-8 nor UTF-16. Save the file as UTF-8.');
  if (text.trim() === '') fail(0, 'The file is empty. Write {} for the defaults.');

  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  if (errors[0]) fail(errors[0].offset, explain(errors[0], text));

  const check = (node: Node): void => {
    // Text in a legacy code page does no harm in a comment, so only values are checked for it.
    if (node.type === 'string' && String(node.value).includes('\uFFFD')) {
      fail(node.offset, 'This text is not valid UTF-8. Save the file as UTF-8.');
    }
    const keys = node.type === 'object' ? (node.children ?? []).flatMap(({ children }) => children?.[0] ?? []) : [];
    const repeated = keys.find((key, index) => keys.findIndex(({ value }) => value === key.value) < index);
    if (repeated) fail(repeated.offset, `'${String(repeated.value)}' is given twice. Remove one.`);
    node.children?.forEach(check);
  };
  if (!tree) return undefined;
  check(tree);
  return getNodeValue(tree);
}

/** JSON starts with an ASCII character, so UTF-16 without a byte order mark shows by its zero byte. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

function explain({ error, offset }: ParseError, text: string): string {
  const code = printParseErrorCode(error);
  const found = text.charAt(offset);
  if (code === 'InvalidEscapeCharacter') return 'A backslash starts an escape in JSON. Write paths with /.';
  if (/['‘’“”]/.test(found)) return `JSON needs straight double quotes, not ${found}.`;
  if (code === 'InvalidSymbol' && /[^ -~]/.test(found)) {
    return `The character U+${found.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')} is not JSON. Remove it.`;
  }
  if (found === '`') return 'A Markdown code fence is not JSON. Remove the lines with ```.';
  return `This is not valid JSON: ${code.replace(/\B[A-Z]/g, ' $&').toLowerCase()}.`;
}
