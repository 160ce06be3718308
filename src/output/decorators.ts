import { Annotation, type Class } from '../modules/annotation';
import { applyDecorators, Get, recording } from '../routing/controller';

export interface ReturnsOptions {
  /** The status that it describes. Without one, it describes every status below 400 that has none of its own. */
  readonly status?: number;
  readonly description?: string;
}

export interface DeclaredResponse {
  readonly type: Class | readonly [Class];
  readonly options: ReturnsOptions;
}

export const declaredResponses = new Annotation<DeclaredResponse>();
export const eventRoutes = new Annotation<{ readonly options: unknown }>();
export const templates = new Annotation<string>();

/**
 * Documents a response, and lets only the class's fields leave, whatever the handler returns.
 *
 * @example
 * @Get() @Returns([PublicUser]) list() { return this.users.all(); }
 */
export function Returns(type: Class | readonly [Class], options: ReturnsOptions = {}): MethodDecorator {
  return recording(declaredResponses, { type, options });
}

/** An event stream at the controller's own path. */
export function Sse(options: { readonly heartbeat?: number | false | undefined }): MethodDecorator;
/**
 * A GET route whose method returns an async iterable of `ServerSentEvent`. `heartbeat` is the time in milliseconds
 * between the comment lines that keep its connection open, or `false` for none. The default is 15,000.
 *
 * @example
 * @Sse('/prices') async *prices() { for await (const price of this.feed) yield { data: price }; }
 */
export function Sse(path?: string, options?: { readonly heartbeat?: number | false | undefined }): MethodDecorator;
export function Sse(...given: unknown[]): MethodDecorator {
  const onlyOptions = given.length === 1 && Object.prototype.toString.call(given[0]) === '[object Object]';
  const [path, options = {}] = onlyOptions ? [undefined, ...given] : given;
  return applyDecorators(Get(path as string | undefined), recording(eventRoutes, { options }));
}

/**
 * Renders what the method returns through the `ViewEngine` provider.
 *
 * @example
 * @Get() @Render('users/list') list() { return { users: this.users.all() }; }
 */
export function Render(template: string): MethodDecorator {
  return recording(templates, template);
}
