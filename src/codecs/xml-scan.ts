import { MAX_DEPTH, tooDeep } from '../input/body/limits';
import { malformed } from './malformed';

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
export function scanXml(text: string): string {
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
