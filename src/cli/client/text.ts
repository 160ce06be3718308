// Everything that comes from an app reaches the client's source through this file, as a literal or as a comment.

export const WIDTH = 120;
const IDENTIFIER = /^[A-Za-z_$][\w$]*$/;
/** What ends a line, cannot be seen, or turns the direction of the text. */
const UNSEEN = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069\ufeff\ufffd]/gu;

function escaped(character: string): string {
  return character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

export function quoted(text: string): string {
  const inner = text
    .replace(/['\\]/g, '\\$&')
    .replace(UNSEEN, escaped)
    .replace(/<(?=\/?script|!--)|@(?=ts-)/gi, escaped);
  return `'${inner}'`;
}

/** The name of a property or of a method. */
export function key(name: string): string {
  return IDENTIFIER.test(name) ? name : quoted(name);
}

/** A doc comment with its line break, or nothing. `tags` are the generator's own, each with the app's text. */
export function comment(paragraphs: readonly unknown[], tags: readonly (readonly [string, string])[] = []): string {
  const prose = paragraphs.filter((text): text is string => typeof text === 'string' && text.trim() !== '');
  const lines = [
    ...(prose.length > 0
      ? prose
          .map((text) => text.trim())
          .join('\n\n')
          .split(/\r\n?|[\n\u2028\u2029]/)
      : []
    ).map(inert),
    ...tags.map(([tag, text]) => `@${tag} ${inert(text)}`),
  ].map((line) => line.trimEnd());
  if (lines.length === 0) return '';
  const line = lines.join(' ');
  if (lines.length === 1 || (prose.length === 0 && line.length <= 80)) return `/** ${line} */\n`;
  return `/**\n${lines.map((line) => ` * ${line}`.trimEnd()).join('\n')}\n */\n`;
}

/** Editors show a comment as Markdown, where these escapes read as the character itself. */
function inert(line: string): string {
  return line
    .replaceAll('\t', '  ')
    .replace(UNSEEN, escaped)
    .replaceAll('*/', '*\\/')
    .replace(/<(?=\/?script|!--)/gi, '&lt;')
    .replace(/@(?=ts-|internal|jsx)/gi, '&#64;')
    .replace(/(?<=^|[\s{*])@/g, '\\@');
}

export function indent(text: string): string {
  return text.replace(/^(?=.)/gm, '  ');
}

/** Members between braces: on one line if they are short, else one a line. */
export function braces(members: readonly string[], separator: ';' | ',', room = 60): string {
  const line = `{ ${members.join(`${separator} `)} }`;
  if (members.length === 0) return '{}';
  return line.length <= room && !line.includes('\n') ? line : block(members, separator);
}

export function block(members: readonly string[], separator: ';' | ','): string {
  return `{\n${members.map((member) => indent(member + separator)).join('\n')}\n}`;
}
