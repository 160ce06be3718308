import { types } from 'node:util';
import { isThenable } from '../modules/promises';
import type { RequestContext } from '../pipeline/request-context';
import { kindOf } from '../response/body';
import type { Planning } from '../routing/feature';
import type { Present } from '../routing/handler-step';
import { Urls } from '../routing/links/urls';
import { asUnsendable, refuse } from './unsendable';

/**
 * Turns a template and data into a page for `@Render`. Provide one in any module. Escaping is the engine's job.
 *
 * @example
 * const eta = new Eta({ views: 'views' });
 * providers: [{ provide: ViewEngine, useValue: { render: (name: string, data: object) => eta.render(name, data) } }]
 */
export abstract class ViewEngine {
  abstract render(name: string, data: Record<string, unknown>): string | Promise<string>;
}

export function planView(template: string, where: string, { wiring, problems }: Planning): Present | undefined {
  if (typeof template !== 'string' || template === '') {
    problems.add('INVALID_ROUTE', where, '@Render has no template name.', "Name one, as in @Render('users/list').");
  }
  const engine = wiring.appWide(ViewEngine);
  if (engine === undefined) {
    const fix = 'Add { provide: ViewEngine, useClass: YourEngine } to the providers of any module.';
    problems.add('MISSING_VIEW_ENGINE', where, `@Render('${template}') needs a ViewEngine, and none is provided.`, fix);
    return undefined;
  }
  const urls = wiring.anywhere(Urls, where);
  const url = (...link: Parameters<Urls['reverse']>): string => urls.value.reverse(...link);

  function send(page: unknown, { response }: RequestContext): string {
    if (typeof page !== 'string') throw new TypeError(`The ViewEngine gave no text for the template '${template}'.`);
    if (response.getHeader('content-type') === undefined) response.header('content-type', 'text/html; charset=utf-8');
    return page;
  }

  return (value, ctx) => {
    if (kindOf(value) === 'response' || answeredItself(value, ctx)) return value;
    const data = value === ctx.response ? undefined : value;
    if (data !== undefined && (typeof data !== 'object' || Array.isArray(data) || kindOf(data) !== 'value')) {
      throw new TypeError(`${where} has @Render, so it must return an object of data for the template, or nothing.`);
    }
    if (data) refuse(asUnsendable(data));
    const fields = types.isMap(data) ? (Object.fromEntries(data as Map<string, unknown>) as object) : data;
    const page = engine.value.render(template, { url, ...fields });
    return isThenable(page) ? Promise.resolve(page).then((text) => send(text, ctx)) : send(page, ctx);
  };
}

/** Whether the handler returned nothing and used the response instead: a redirect, a 204 or a body of its own. */
export function answeredItself(value: unknown, { response }: RequestContext): boolean {
  if (value !== undefined && value !== response) return false;
  const { status, isEmpty } = response.held;
  return !isEmpty || response.flushed || status === 204 || (status >= 300 && status < 400);
}
