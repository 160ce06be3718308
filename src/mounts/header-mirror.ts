import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import type { RequestContext } from '../pipeline/request-context';
import { currentHeaders } from '../response/headers';

const ABOUT_THE_CONNECTION = new Set(['connection', 'keep-alive', 'trailer', 'transfer-encoding']);
/** These are sent together with what Fastify's hooks have set. */
const COMBINED = new Set(['set-cookie', 'vary']);

/** Keeps the headers of a Node response that foreign code holds in step with those of the context. */
export class HeaderMirror {
  /** The headers as they were when the two sides last agreed. */
  readonly #agreed = new Map<string, string[]>();
  /** The lists that foreign code has read or removed, and so may replace. A blind `setHeader` only adds to them. */
  readonly #known = new Set<string>();

  constructor(
    private readonly ctx: RequestContext,
    private readonly response: ServerResponse,
  ) {
    const noting =
      <T>(method: (name: string) => T) =>
      (name: string): T => (this.#known.add(name.toLowerCase()), method(name));
    Object.assign(response, {
      getHeader: noting(response.getHeader.bind(response)),
      removeHeader: noting(response.removeHeader.bind(response)),
    });
  }

  /** Gives the Node response the headers that would be sent now. */
  show(): void {
    const { ctx, response } = this;
    const headers = new Map(Object.entries(ctx.reply.getHeaders()));
    for (const [name, value] of currentHeaders(ctx.response.held.journal)) {
      const fromHooks = value !== undefined && COMBINED.has(name) ? headers.get(name) : undefined;
      headers.set(name, fromHooks === undefined ? value : [fromHooks, value].flat().map(String));
    }
    for (const name of response.getHeaderNames()) if (headers.get(name) === undefined) response.removeHeader(name);
    this.#agreed.clear();
    for (const [name, value] of headers) {
      if (value === undefined || ABOUT_THE_CONNECTION.has(name)) continue;
      // A list is copied, because `appendHeader` adds to it in place.
      response.setHeader(name, name === 'vary' ? listOf(name, value).join(', ') : copyOf(value));
      this.#agreed.set(name, listOf(name, value));
    }
    this.#known.clear();
  }

  /** Gives the context what foreign code has changed since the last call, but for the headers in `except`. */
  copy(except: readonly string[] = []): void {
    const { ctx } = this;
    const headers = this.response.getHeaders();
    for (const name of new Set([...this.#agreed.keys(), ...Object.keys(headers)])) {
      const value = headers[name];
      const [before, values] = [this.#agreed.get(name) ?? [], listOf(name, value)];
      this.#agreed.set(name, values);
      if (values.length === before.length && values.every((one, index) => one === before[index])) continue;
      if (ABOUT_THE_CONNECTION.has(name) || except.includes(name)) continue;
      if (value === undefined || values.length === 0) ctx.response.removeHeader(name);
      else if (COMBINED.has(name)) this.#copyList(name, before, values);
      else ctx.response.header(name, value);
    }
  }

  #copyList(name: string, before: readonly string[], values: readonly string[]): void {
    const { response, reply } = this.ctx;
    const dropped = this.#known.has(name) ? before.filter((one) => !values.includes(one)) : [];
    const kept = listOf(name, response.getHeader(name)).filter((one) => !dropped.includes(one));
    const list = [...kept, ...values.filter((one) => !before.includes(one))];
    const fromHooks = listOf(name, reply.getHeader(name));
    if (fromHooks.some((one) => dropped.includes(one))) {
      list.unshift(...fromHooks.filter((one) => !dropped.includes(one)));
      reply.removeHeader(name);
    }
    if (list.length > 0) response.header(name, name === 'vary' || list.length === 1 ? list.join(', ') : list);
    else if (response.getHeader(name) !== undefined) response.header(name, []);
  }
}

function copyOf(value: OutgoingHttpHeader): OutgoingHttpHeader {
  return Array.isArray(value) ? [...value] : value;
}

function listOf(name: string, value: OutgoingHttpHeader | undefined): string[] {
  const values = [value ?? []].flat().map(String);
  return name === 'vary' ? values.flatMap((one) => one.match(/[^\s,]+/g) ?? []) : values;
}
