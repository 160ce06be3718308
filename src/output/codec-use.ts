import { Stream } from 'node:stream';
import { argumentSources } from '../routing/argument';
import { fixedHeaders, redirects, statusCodes } from '../routing/controller';
import { writtenOn, type RouteEntry } from '../routing/route-entry';
import { declaredResponses, type ReturnsOptions } from './decorators';

/**
 * What a route's declarations tell of whether a codec will choose its media type.
 * - `none`: it has a type of its own, or no body.
 * - `optional`: its handler takes the response, and may set one.
 * - `possible`: its handler takes the context, through which it could.
 * - `unknown`: it returns a promise of something, or an interceptor may replace the body.
 * - `certain`: nothing says otherwise.
 */
export type CodecUse = 'none' | 'optional' | 'possible' | 'unknown' | 'certain';

/** By name, because naming the global `Response` would make Node load its whole `fetch`. */
const OWN_BODIES = new Set([
  'String',
  'Buffer',
  'Uint8Array',
  'ArrayBuffer',
  'Blob',
  'File',
  'ReadableStream',
  'Response',
]);

export function codecUseOf(route: RouteEntry): CodecUse {
  const { method, info } = route;
  if (method === undefined) return 'possible';
  const headers = [...fixedHeaders.all(method.type), ...fixedHeaders.all(method.type, method.member)];
  const prototype = method.type.prototype as object;
  const returned: unknown = Reflect.getMetadata('design:returntype', prototype, method.member);
  const handler = Reflect.get(prototype, method.member) as Partial<Record<symbol, unknown>> | undefined;
  const declared = writtenOn(route, declaredResponses).filter(
    ({ options }) => ((options as ReturnsOptions | null)?.status ?? 200) < 400,
  );
  if (
    headers.some(([name]) => /^content-type$/i.test(name)) ||
    writtenOn(route, redirects).length > 0 ||
    writtenOn(route, statusCodes).some((status) => status === 204 || status === 205) ||
    handler?.[Symbol.toStringTag] === 'AsyncGeneratorFunction' ||
    isOwnBody(returned) ||
    (declared.length > 0 && declared.every(({ type }) => isOwnBody(type)))
  ) {
    return 'none';
  }
  const takes = (label: string): boolean =>
    writtenOn(route, argumentSources).some(({ source }) => source.label === label);
  if (takes('@Res()')) return 'optional';
  if (takes('@Ctx()')) return 'possible';
  const isOpen = declared.length === 0 && (returned === Promise || returned === Object);
  return isOpen || info.interceptors.length > 0 ? 'unknown' : 'certain';
}

function isOwnBody(type: unknown): boolean {
  if (typeof type !== 'function') return false;
  return OWN_BODIES.has(type.name) || type === Stream || type.prototype instanceof Stream;
}
