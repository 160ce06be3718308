import { Problems } from '../errors/problems';
import { unknownKeys } from '../errors/suggestions';
import type { Codec } from '../pipeline/settings';
import { xmlReader } from './xml-read';
import { ELEMENT_NAME, writeXml } from './xml-write';

export interface XmlOptions {
  /** The root element of a response that is not a list. The default is `response`. */
  readonly root?: string;
}

/**
 * Reads and writes XML, and refuses any document that has a DTD. Needs the package `fast-xml-parser`.
 *
 * @example
 * \@UseCodecs(json(), xml({ root: 'order' }))
 */
export function xml(options: XmlOptions = {}): Required<Codec> {
  const { root = 'response' } = options;
  const problems = new Problems();
  problems.addAll(unknownKeys('INVALID_OPTION', 'xml()', options, ['root']));
  if (typeof root !== 'string' || !ELEMENT_NAME.test(root)) {
    const cause = `The root '${root}' is not an element name.`;
    problems.add('INVALID_OPTION', 'xml()', cause, "Use a name such as 'order'.");
  }
  problems.throwIfAny();
  return {
    mediaTypes: ['application/xml', 'text/xml'],
    textual: true,
    decode: xmlReader(),
    encode: (value) => writeXml(value, root),
  };
}
