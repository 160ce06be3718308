import type { Context } from '../../pipeline/context';
import { argument, type ArgumentSource } from '../../routing/argument';
import type { DeclaredType } from '../../validation/model/model';
import type { Upload } from '../../validation/upload';
import { optionsOf } from './describe';
import type { InputKind, InputSource } from './input-source';
import type { ArgumentOptions, EncodedOptions, PageOptions, ParamOptions, UploadOptions, ValueOf } from './options';
import { planInput } from './plan-input';

function input(decorator: string, kind: InputKind, name?: unknown, options?: unknown): ParameterDecorator {
  const source: InputSource = {
    label: `@${decorator}(${typeof name === 'string' ? `'${name}'` : ''})`,
    kind,
    name,
    type: optionsOf({ kind, options }).type,
    input: { kind, name, options },
    plan: (site) => planInput(source, site),
  };
  return argument(source);
}

/** For a decorator that takes `(name?, options?)` or `(options)`. */
function named(decorator: string, kind: InputKind, first: unknown, second: unknown): ParameterDecorator {
  const nameless = typeof first === 'object' && second === undefined;
  return nameless ? input(decorator, kind, undefined, first) : input(decorator, kind, first, second);
}

function fromContext(label: string, kind: ArgumentSource['kind'], read: (ctx: Context) => unknown): ParameterDecorator {
  return argument({ label, kind, plan: () => read });
}

/**
 * A path parameter converted to the argument's type, or with no name all of them as a DTO.
 *
 * @example
 * get(@Param('id') id: number) {}
 */
export function Param<Type extends DeclaredType = never, Value = ValueOf<Type>>(
  name?: string | ArgumentOptions<Type, Value>,
  options?: ParamOptions<Type, Value>,
): ParameterDecorator {
  return named('Param', 'path', name, options);
}

/**
 * A value of the query string, or with no name the whole query as a DTO.
 *
 * @example
 * list(@Query('limit', { default: 20 }) limit: number, @Query('tag', { type: [String] }) tags?: string[]) {}
 */
export function Query<Type extends DeclaredType = never, Value = ValueOf<Type>>(
  name?: string | ArgumentOptions<Type, Value>,
  options?: ArgumentOptions<Type, Value>,
): ParameterDecorator {
  return named('Query', 'query', name, options);
}

/**
 * A request header, named in any case, or with no name the headers as a DTO.
 *
 * @example
 * update(@Headers('If-Match', { required: true }) version: string) {}
 */
export function Headers<Type extends DeclaredType = never, Value = ValueOf<Type>>(
  name?: string | ArgumentOptions<Type, Value>,
  options?: ArgumentOptions<Type, Value>,
): ParameterDecorator {
  return named('Headers', 'header', name, options);
}

/**
 * A cookie, or with no name the cookies as a DTO.
 *
 * @example
 * home(@Cookie('theme', { default: 'light' }) theme: string) {}
 */
export function Cookie<Type extends DeclaredType = never, Value = ValueOf<Type>>(
  name?: string | ArgumentOptions<Type, Value>,
  options?: ArgumentOptions<Type, Value>,
): ParameterDecorator {
  return named('Cookie', 'cookie', name, options);
}

/**
 * The validated body, or with a name one of its fields.
 *
 * @example
 * create(@Body() input: NewUser) {}
 */
export function Body<Type extends DeclaredType = never, Value = ValueOf<Type>>(
  name?: string | ArgumentOptions<Type, Value>,
  options?: ArgumentOptions<Type, Value>,
): ParameterDecorator {
  return named('Body', 'body', name, options);
}

/**
 * One DTO from the path, the body and the query. For a field in several, that is the order in which they win.
 *
 * @example
 * @Put('/:id') rename(@Input() input: Rename) {}
 */
export function Input<Type extends DeclaredType = never, Value = ValueOf<Type, unknown>>(
  options?: ArgumentOptions<Type, Value>,
): ParameterDecorator {
  return input('Input', 'input', undefined, options);
}

/**
 * The body's bytes, decompressed, whatever their content type.
 *
 * @example
 * hook(@RawBody() bytes: Buffer, @Headers('x-signature') signature: string) {}
 */
export function RawBody(): ParameterDecorator {
  return input('RawBody', 'raw-body');
}

/**
 * The file of one field of a multipart form.
 *
 * @example
 * add(@UploadedFile('photo', { required: true }) photo: Upload) {}
 */
export function UploadedFile(name: string, options?: UploadOptions): ParameterDecorator {
  return input('UploadedFile', 'file', name, options);
}

/**
 * The files of one field of a multipart form, or with no name those of every field.
 *
 * @example
 * add(@UploadedFiles('photos') photos: Upload[]) {}
 */
export function UploadedFiles(
  name?: string | UploadOptions<Upload[]>,
  options?: UploadOptions<Upload[]>,
): ParameterDecorator {
  return named('UploadedFiles', 'files', name, options);
}

/** What `@Page()` gives. Pages count from 1. */
export interface Page {
  readonly page: number;
  readonly perPage: number;
  /** How many items come before this page. */
  readonly offset: number;
}

/**
 * The query's `page` and `per_page`.
 *
 * @example
 * list(@Page({ maxPerPage: 50 }) page: Page) {}
 */
export function Page(options?: PageOptions): ParameterDecorator {
  return input('Page', 'page', undefined, options);
}

/**
 * A message packed into one query or path parameter. The route's first codec decodes it, and then it is validated.
 *
 * @example
 * search(@Encoded({ in: 'query', name: 'q', encoding: 'base64' }) filter: Filter) {}
 */
export function Encoded<Type extends DeclaredType = never, Value = ValueOf<Type, unknown>>(
  options: EncodedOptions<Type, Value>,
): ParameterDecorator {
  const name = (options as { name?: unknown } | undefined)?.name;
  return input('Encoded', 'encoded', name, options);
}

/**
 * The request's `Context`.
 *
 * @example
 * show(@Ctx() ctx: Context) {}
 */
export function Ctx(): ParameterDecorator {
  return fromContext('@Ctx()', 'context', (ctx) => ctx);
}

/**
 * Fastify's request. Its `body` is not filled in.
 *
 * @example
 * show(@Req() request: FastifyRequest) {}
 */
export function Req(): ParameterDecorator {
  return fromContext('@Req()', 'request', (ctx) => ctx.request);
}

/**
 * The buffered response. The handler may still return its body.
 *
 * @example
 * create(@Res() response: ResponseBuffer) {}
 */
export function Res(): ParameterDecorator {
  return fromContext('@Res()', 'response', (ctx) => ctx.response);
}

/**
 * The client's address, by the `clientIp` option.
 *
 * @example
 * signIn(@Ip() address: string) {}
 */
export function Ip(): ParameterDecorator {
  return fromContext('@Ip()', 'ip', (ctx) => ctx.ip);
}

/**
 * Makes an argument decorator. `read` may be async, and runs once the other arguments have passed validation.
 *
 * @example
 * const Language = createParamDecorator((fallback: string, ctx) => ctx.headers['accept-language'] ?? fallback);
 * greet(@Language('en') language: string) {}
 */
export function createParamDecorator<Data = unknown>(
  read: (data: Data, ctx: Context) => unknown,
): (data?: Data) => ParameterDecorator {
  return (data) => fromContext('a custom decorator', 'custom', (ctx) => read(data as Data, ctx));
}
