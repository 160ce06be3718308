/** Writes a call's URL and headers. It mirrors how `input/` reads them. */
export const REQUESTS = `
// \`json\` is one piece of JSON, \`list\` and \`files\` are always read as lists, and \`flat\` is read without brackets.
// In a multipart form, \`part\` may be a JSON part, and \`text\` keeps only text. A \`scalar\` is read as its type.
type Styles = { [placeAndName: string]: 'json' | 'list' | 'files' | 'flat' | 'part' | 'text' | 'scalar' };

interface Payload {
  type: string;
  content: string | Blob;
}

function prepare(options: ApiOptions, operation: Operation, call: CallArguments): Prepared {
  const { styles = {} } = operation;
  const base = (operation.host?.(options) ?? options.baseUrl).replace(/\\/+$/, '');
  const query = urlEncoded(fieldsOf('query', call.query, styles));
  const url = base + pathOf(operation, call.params, styles) + (query && \`?\${query}\`);
  const headers = headersOf(call.headers, styles);
  const payload = call.body === undefined ? undefined : operation.body?.(call.body, styles);
  if (call.body !== undefined && !payload) throw unsendable('body', 'the operation takes none');
  // The caller may name another type, but cannot know the boundary of a form.
  if (payload && (!headers.has('content-type') || payload.type.includes('boundary='))) {
    headers.set('content-type', payload.type);
  }
  if (operation.accept && !headers.has('accept')) headers.set('accept', operation.accept);
  const cookies = call.cookies && operation.cookies?.(call.cookies);
  if (cookies) headers.set('cookie', [headers.get('cookie') ?? [], cookies].flat().join('; '));
  return { url, headers, body: payload?.content ?? null, signal: call.signal ?? null };
}

/** In a template, \`{*name}\` takes the rest of the path, and \`{*name?}\` may also be empty. */
function pathOf({ path: template, rivals = [] }: Operation, params: object | undefined, styles: Styles): string {
  const values = new Map<string, unknown>(Object.entries(params ?? {}));
  const fill = (segment: string) => {
    const [, wildcard, name, mayBeEmpty, suffix] = /^\\{(\\*?)(.+?)(\\??)\\}(.*)$/.exec(segment) ?? [];
    if (name === undefined) return segment;
    const where = \`params.\${name}\`;
    const value = values.get(name);
    const text = styles[where] === 'json' ? jsonOf(where, value) : textOf(where, value);
    const filled = (wildcard ? text.split('/') : [text]).map(encodeURIComponent).join('/') + suffix;
    if ((text === '' && !mayBeEmpty) || /(^|\\/)\\.\\.?(\\/|$)|(^|\\/)\\//.test(filled)) {
      throw unsendable(where, \`'\${text}' would lead to another path\`);
    }
    return filled;
  };
  const path = template.split('/').map(fill).join('/');
  const rival = rivals.find((other) => matches(other, path));
  if (rival !== undefined) throw unsendable('params', \`\${path} would be answered by the route \${rival}\`);
  return path;
}

function matches(template: string, path: string): boolean {
  const wanted = template.split('/');
  const given = path.split('/').map(decodeURIComponent);
  const fits = (segment: string, index: number) => {
    const text = given[index];
    const suffix = /^\\{.*\\}(.*)$/.exec(segment)?.[1];
    if (text === undefined || suffix === undefined) return text === segment;
    return segment.endsWith('?}') || (text.endsWith(suffix) && text !== suffix);
  };
  return (template.includes('{*') || wanted.length === given.length) && wanted.every(fits);
}

function headersOf(given: object | undefined, styles: Styles): Headers {
  if (given && Symbol.iterator in given) return new Headers(given as unknown as Headers);
  const headers = new Headers();
  for (const [name, value] of definedEntries(given)) {
    const where = \`headers.\${name}\`;
    if (styles[where.toLowerCase()] === 'json' && typeof value === 'object') {
      const escape = (character: string) => \`\\\\u\${character.charCodeAt(0).toString(16).padStart(4, '0')}\`;
      headers.set(name, jsonOf(where, value).replace(/[^ -~]/g, escape));
    } else if (Array.isArray(value)) {
      const items = value.map((item) => headerText(where, item));
      if (items.length === 0 || items.some((item) => !/^("[^"]*"|[^",])+$/.test(item))) {
        throw unsendable(where, 'a list in a header cannot be empty, or have an item that is empty or has a comma');
      }
      headers.set(name, items.join(', '));
    } else {
      headers.set(name, headerText(where, value));
    }
  }
  return headers;
}

function headerText(where: string, value: unknown): string {
  const text = textOf(where, value);
  if (!/^[ \\t]|[ \\t]$|[^\\t -~\\x80-\\xff]/.test(text)) return text;
  throw unsendable(where, 'a header holds one line of Latin-1 text, with no space at its ends');
}

type Field = [name: string, value: string | Blob | []];

/** Spells values as Holdfast reads them: \`tag=a&tag=b\`, \`filter={"size":2}\` or \`filter[size]=2\`. */
function fieldsOf(place: string, values: unknown, styles: Styles): Field[] {
  const spell = (name: string, value: unknown, style?: string): Field[] => {
    const where = \`\${place}.\${name}\`;
    if (isBlob(value)) return [[name, value]];
    if (style === 'part' && typeof value !== 'string' && !holdsBlob(value)) {
      return [[name, new Blob([jsonOf(where, value)], { type: 'application/json' })]];
    }
    if ((style === 'part' || style === 'text') && holdsNumberOrBoolean(value)) {
      throw unsendable(where, 'the route gives it no single type, so a number or a boolean would arrive as text');
    }
    if (!isNested(value)) return [[name, textOf(where, value)]];
    if (style === 'json' && !holdsBlob(value)) return [[name, jsonOf(where, value)]];
    if (style === 'flat' && !(Array.isArray(value) && value.length > 1 && !value.some(isNested))) {
      throw unsendable(where, 'the route gives it no type, so it reads only one value, or a list of two or more');
    }
    if (Array.isArray(value)) {
      if (value.length === 0) return style === 'files' ? [] : [[name, []]];
      const items: unknown[] = Array.from(value);
      const nested = items.some(isNested);
      // Alone, a name is one value, and a blank one is no value.
      const marked = items.length === 1 && style !== 'files' && (style !== 'list' || items[0] === '');
      return items.flatMap((item, index) => spell(nested ? \`\${name}[\${index}]\` : marked ? \`\${name}[]\` : name, item));
    }
    const entries = definedEntries(value);
    const isList = entries.every(([key], index) => key === String(index));
    if (isList || entries.some(([key]) => /^$|[[\\]]|^__proto__$/.test(key))) {
      throw unsendable(where, 'an object there needs keys that are not empty, have no brackets and are no indexes');
    }
    return entries.flatMap(([key, item]) => spell(\`\${name}[\${key}]\`, item));
  };
  if (values !== undefined && !isRecord(values)) throw unsendable(place, 'it is not a plain object');
  const styleOf = (name: string) => styles[\`\${place}.\${name}\`] ?? styles[place];
  return definedEntries(values).flatMap(([name, value]) => spell(name, value, styleOf(name)));
}

function urlEncoded(fields: Field[]): string {
  const pairs = fields.map(([name, value]) => {
    if (Array.isArray(value)) throw unsendable(name, 'a URL has no form for an empty list. Pass undefined for none');
    return \`\${encodeURIComponent(textOf(name, name))}=\${encodeURIComponent(textOf(name, value))}\`;
  });
  return pairs.join('&');
}

function textOf(where: string, value: unknown): string {
  if (typeof value === 'string') {
    if (/\\p{Surrogate}/u.test(value)) throw unsendable(where, 'it has half of a surrogate pair');
    return value;
  }
  if (typeof value === 'boolean' || typeof value === 'bigint' || Number.isFinite(value)) return String(value);
  if (kindOf(value) === 'Date') return (value as Date).toISOString();
  throw unsendable(where, \`\${describe(value)} cannot be written as text\`);
}

/** Refuses bytes, and what \`JSON.stringify\` would turn into \`null\` or \`{}\`. */
function jsonOf(where: string, whole: unknown): string {
  return JSON.stringify(whole, function (this: { [key: string]: unknown }, key, value: unknown) {
    if (typeof value === 'bigint') return String(value);
    if (value === undefined && key !== '' && !Array.isArray(this)) return value;
    const isNull = value === null && kindOf(this[key]) !== 'Date';
    const isSimple = isNull || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
    if (isSimple || (isNested(value) && !ArrayBuffer.isView(this[key]))) return value;
    throw unsendable(where, \`JSON has no form for \${describe(this[key])}\${key && \` at '\${key}'\`}\`);
  });
}

function definedEntries(values: object | undefined): [string, unknown][] {
  return Object.entries(values ?? {}).filter(([, value]) => value !== undefined);
}

/** Unlike \`instanceof\`, this also knows the values of another frame. */
function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

function isRecord(value: unknown): value is { [key: string]: unknown } {
  return kindOf(value) === 'Object';
}

function isNested(value: unknown): value is object {
  return Array.isArray(value) || isRecord(value);
}

function isBlob(value: unknown): value is Blob {
  return kindOf(value) === 'Blob' || kindOf(value) === 'File';
}

function holdsBlob(value: unknown): boolean {
  return isBlob(value) || (isNested(value) && Object.values(value).some(holdsBlob));
}

function holdsNumberOrBoolean(value: unknown): boolean {
  if (isNested(value)) return Object.values(value).some(holdsNumberOrBoolean);
  return typeof value === 'number' || typeof value === 'boolean';
}

function describe(value: unknown): string {
  return value === null || value === undefined || typeof value === 'number' ? String(value) : \`this \${kindOf(value)}\`;
}

function unsendable(where: string, reason: string): TypeError {
  return new TypeError(\`Cannot send \${where}: \${reason}.\`);
}

function cookieHeader(values: object): string {
  const pairs = definedEntries(values).map(([name, value]) => {
    const where = \`cookies.\${name}\`;
    if (!/^[\\w!#$%&'*+.^\`|~-]+$/.test(name)) throw unsendable(where, 'that is not the name of a cookie');
    const asJson = isRecord(value) || (Array.isArray(value) && value.some(isNested));
    return \`\${name}=\${encodeURIComponent(asJson ? jsonOf(where, value) : textOf(where, value))}\`;
  });
  if (pairs.length > 0 && !new Request('http://localhost', { headers: { cookie: 'a=b' } }).headers.has('cookie')) {
    throw unsendable('cookies', 'a browser sends only the cookies that it holds');
  }
  return pairs.join('; ');
}

/** A call never goes to a host that the options do not name. */
function onHost(...hosts: string[]): (options: ApiOptions) => string {
  return ({ baseUrl, hosts: given = {} }) => {
    const named = definedEntries(given).find(([host]) => hosts.includes(host));
    if (named) return String(named[1]);
    const labels = new URL(baseUrl, pageUrl()).hostname.split('.');
    const fits = (parts: string[]) =>
      parts.length === labels.length && parts.every((part, index) => part === labels[index] || part.includes('{'));
    if (hosts.some((host) => fits(host.split('.')))) return baseUrl;
    throw unsendable('the call', \`its host is \${hosts.join(' or ')}. Use that in baseUrl, or give it a URL in hosts\`);
  };
}

function pageUrl(): string | undefined {
  return (globalThis as { location?: { href: string } }).location?.href;
}

/** A wrong URL would otherwise look like a network that is down. */
function checkOptions({ baseUrl, fetch: transport }: ApiOptions): void {
  if (typeof baseUrl !== 'string' || /[?#]/.test(baseUrl)) {
    throw new TypeError('baseUrl must be a URL without a query or a fragment.');
  }
  const mayBeRelative = transport !== undefined || pageUrl() !== undefined;
  if (!/^https?:\\/\\/[^/]/i.test(baseUrl) && (!mayBeRelative || /^[\\w.-]+:(?!\\/\\/)/.test(baseUrl))) {
    throw new TypeError(\`baseUrl must start with http:// or https://, or be a path in a page. It is '\${baseUrl}'.\`);
  }
}
`;
