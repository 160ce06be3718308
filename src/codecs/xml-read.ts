import { loadPeer } from '../errors/optional-peer';
import { messageOf } from '../errors/status-of';
import { MAX_DEPTH, tooDeep } from '../input/body/limits';
import { malformed } from './malformed';
import { NOT_XML } from './xml-write';

/** The parser's ordered form: one key is the element's name, `#text` or `#cdata`, and `:@` holds the attributes. */
type XmlNode = Readonly<Record<string, unknown>>;

interface FastXmlParser {
  readonly XMLParser: new (options: object) => { parse(text: string): XmlNode[] };
  readonly XMLValidator: { validate(text: string): true | { err: { msg: string } } };
}

const ENTITIES = new Map(Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }));

export function xmlReader(): (bytes: Uint8Array) => unknown {
  const { XMLParser, XMLValidator } = loadPeer('fast-xml-parser', 'xml()') as FastXmlParser;
  const parser = new XMLParser({
    preserveOrder: true,
    ignoreAttributes: false,
    attributeNamePrefix: '@',
    cdataPropName: '#cdata',
    parseTagValue: false,
    trimValues: false,
    processEntities: false,
    jPath: false,
  });

  function parse(text: string): XmlNode[] {
    const verdict = XMLValidator.validate(text);
    if (verdict !== true) throw malformed('XML', verdict.err.msg);
    try {
      return parser.parse(text);
    } catch (cause) {
      throw malformed('XML', messageOf(cause) ?? 'it cannot be read', cause);
    }
  }

  return (bytes) => {
    const text = scanXml(decodeText(bytes)).trim();
    const [root, ...others] = parse(text);
    if (root === undefined || others.length > 0 || !text.endsWith('>')) {
      throw malformed('XML', 'it must have exactly one root element, and no text outside it');
    }
    return readRoot(root);
  };
}

function decodeText(bytes: Uint8Array): string {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch (cause) {
    throw malformed('XML', 'it is not UTF-8; name its charset in the Content-Type header', cause);
  }
}

function readRoot(root: XmlNode): unknown {
  const value = readElement(root);
  if (typeof value === 'string' && value.trim() === '') return nameOf(root) === 'items' ? [] : {};
  if (nameOf(root) !== 'items' || typeof value !== 'object' || value === null) return value;
  return Object.keys(value).join() === 'item' ? [(value as XmlNode).item].flat() : value;
}

function readElement(element: XmlNode): unknown {
  const fields = new Map<string, unknown[]>();
  const add = (name: string, value: unknown): unknown => fields.get(name)?.push(value) ?? fields.set(name, [value]);

  for (const [marked, value] of Object.entries(attributesOf(element))) {
    const name = marked.slice(1);
    if (name === 'xsi:nil' && (value === 'true' || value === '1')) return null;
    const isField = !/^(?:xmlns$|xmlns:|xsi:|xml:)/.test(name) && !(name === 'key' && nameOf(element) === 'entry');
    if (isField) add(localName(name), expand(value));
  }
  let text = '';
  for (const child of element[nameOf(element)] as XmlNode[]) {
    const name = nameOf(child);
    if (name === '#text') text += expand(child[name] as string);
    else if (name === '#cdata') text += (child[name] as Record<string, string>[])[0]?.['#text'] ?? '';
    else {
      const key = name === 'entry' ? attributesOf(child)['@key'] : undefined;
      add(key === undefined ? localName(name) : expand(key), readElement(child));
    }
  }
  if (fields.size === 0) return text;
  if (text.trim() !== '') add('#text', text);
  fields.delete('__proto__');
  return Object.fromEntries([...fields].map(([name, values]) => [name, values.length === 1 ? values[0] : values]));
}

function nameOf(node: XmlNode): string {
  return Object.keys(node).find((key) => key !== ':@') ?? '';
}

function attributesOf(node: XmlNode): Readonly<Record<string, string>> {
  return (node[':@'] ?? {}) as Record<string, string>;
}

function localName(name: string): string {
  return name.slice(name.indexOf(':') + 1);
}

/** Expands XML's five entities and character references, once. No other entity can exist without a DTD. */
function expand(text: string): string {
  return text.replace(/&(?:([#\w]{1,16});)?/g, (reference, name: string | undefined = '') => {
    const character = ENTITIES.get(name) ?? referencedCharacter(name);
    if (character === undefined) throw malformed('XML', `'${reference}' is not a predefined entity or a character`);
    return character;
  });
}

function referencedCharacter(name: string): string | undefined {
  if (!/^#(?:\d+|x[\da-fA-F]+)$/.test(name)) return undefined;
  const point = Number(`0${name.slice(1)}`);
  if (point > 0x10ffff) return undefined;
  const character = String.fromCodePoint(point);
  return character.search(NOT_XML) === -1 ? character : undefined;
}

const TAG = /<[^<>"']*(?:(?:"[^<"]*"|'[^<']*')[^<>"']*)*>/y;
const MAX_TAG_LENGTH = 16_384;
const SECTIONS = [
  ['<!--', '-->', 'a comment'],
  ['<![CDATA[', ']]>', 'a CDATA section'],
  ['<?', '?>', 'a processing instruction'],
] as const;

/**
 * Refuses a DTD, deep nesting and huge tags in one linear pass, before the parser builds anything.
 * Returns the document without its comments and processing instructions.
 */
function scanXml(text: string): string {
  let kept = '';
  let keptUpTo = 0;
  let depth = 0;
  for (let at = text.indexOf('<'); at !== -1; at = text.indexOf('<', at)) {
    const section = SECTIONS.find(([open]) => text.startsWith(open, at));
    if (section) {
      const [open, close, name] = section;
      const end = text.indexOf(close, at + open.length);
      if (end === -1) throw malformed('XML', `${name} is not closed`);
      if (open !== '<![CDATA[') {
        kept += text.slice(keptUpTo, at);
        keptUpTo = end + close.length;
      }
      at = end + close.length;
      continue;
    }
    if (text[at + 1] === '!') throw malformed('XML', 'a DOCTYPE or entity declaration is not accepted');
    TAG.lastIndex = at;
    if (!TAG.test(text)) throw malformed('XML', `the tag at character ${at} is not closed, or holds a '<'`);
    const end = TAG.lastIndex;
    if (end - at > MAX_TAG_LENGTH) throw malformed('XML', `a tag is over the limit of ${MAX_TAG_LENGTH} characters`);
    if (text[at + 1] === '/') depth = Math.max(0, depth - 1);
    else if (depth === MAX_DEPTH) throw tooDeep();
    else if (text[end - 2] !== '/') depth++;
    at = end;
  }
  return kept + text.slice(keptUpTo);
}
