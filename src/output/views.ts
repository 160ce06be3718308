import { types } from 'node:util';
import { ignore, isThenable } from '../modules/promises';
import type { RequestContext, RouteRuntime } from '../pipeline/request-context';
import { kindOf } from '../response/body';
import { AlreadyFlushedError } from '../response/response-buffer';
import type { Planning } from '../routing/feature';
import type { Present } from '../routing/handler-step';
import { Urls } from '../routing/links/urls';
import { asUnsendable, refuse } from './unsendable';

/**
 * Turns a template and data into a page for `@Render` and `response.render()`. Provide one in any module. Escaping is
 * the engine's job.
 *
 * @example
 * const eta = new Eta({ views: 'views' });
 * providers: [{ provide: ViewEngine, useValue: { render: (name: string, data: object) => eta.render(name, data) } }]
 */
export abstract class ViewEngine {
  abstract render(name: string, data: Record<string, unknown>): string | Promise<string>;
}

const PROVIDE = 'Add { provide: ViewEngine, useClass: YourEngine } to the providers of any module.';

export function planView(template: string, where: string, { wiring, problems }: Planning): Present | undefined {
  if (typeof template !== 'string' || template === '') {
    problems.add('INVALID_ROUTE', where, '@Render has no template name.', "Name one, as in @Render('users/list').");
  }
  const engine = wiring.appWide(ViewEngine);
  if (engine === undefined) {
    problems.add(
      'MISSING_VIEW_ENGINE',
      where,
      `@Render('${template}') needs a ViewEngine, and none is provided.`,
      PROVIDE,
    );
    return undefined;
  }
  const urls = wiring.anywhere(Urls, where);

  function send(page: unknown, { response }: RequestContext): void {
    const text = textOf(page, template);
    if (response.flushed && response.getHeader('content-type') === undefined) throw new AlreadyFlushedError();
    response.held.replace(text);
    response.held.markPage();
  }

  return (value, ctx) => {
    if (kindOf(value) === 'response' || answeredItself(value, ctx)) return value;
    const data = value === ctx.response ? undefined : value;
    if (!isData(data)) {
      throw new TypeError(`${where} has @Render, so it must return an object of data for the template, or nothing.`);
    }
    const page = engine.value.render(template, fieldsOf(data, urls.value));
    if (isThenable(page)) return Promise.resolve(page).then((text) => send(text, ctx));
    send(page, ctx);
    return undefined;
  };
}

/**
 * What `response.render()` calls. Start-up cannot see which routes do, so the engine is looked for on first use, and an
 * app that never renders is not held to having just one.
 */
export function planRender(wiring: Planning['wiring'], filter: Present | undefined): RouteRuntime['render'] {
  let engine: ViewEngine | undefined;
  let urls: Urls | undefined;
  return async (template, data, ctx) => {
    if (types.isPromise(data)) data.catch(ignore);
    checkName(template);
    engine ??= wiring.lateAppWide(ViewEngine);
    if (engine === undefined) throw new Error(`render() needs a ViewEngine, and none is provided. ${PROVIDE}`);
    if (!isData(data)) throw new TypeError('render() takes an object of data for the template, or nothing.');
    const refusal = data && asUnsendable(data);
    if (refusal) throw new TypeError(`The data of render() is ${refusal[0]}. ${refusal[1]}`);
    const shown = data && filter ? (filter(data, ctx) as object) : data;
    return textOf(await engine.render(template, fieldsOf(shown, (urls ??= wiring.get(Urls)))), template);
  };
}

/** An absolute path, a drive, a step to the folder above, or a NUL. */
const LEAVES_THE_FOLDER = /^(?:[/\\]|[a-z]:|file:)|(?:^|[/\\])\.\.(?:[/\\]|$)|\0/i;

/** The name may come from a client, and most engines would read, and run, whatever file it leads to. */
function checkName(template: unknown): void {
  if (typeof template !== 'string' || template === '') {
    throw new TypeError("render() needs the name of a template, as in render('users/list').");
  }
  if (LEAVES_THE_FOLDER.test(template)) {
    const fix = "Give a name inside it, such as 'users/list', and check one that comes from a client against a list.";
    throw new TypeError(`The template ${JSON.stringify(template)} may lie outside the engine's folder. ${fix}`);
  }
}

function isData(data: unknown): data is object | undefined {
  return data === undefined || (typeof data === 'object' && !Array.isArray(data) && kindOf(data) === 'value');
}

function fieldsOf(data: object | undefined, urls: Urls): Record<string, unknown> {
  if (data) refuse(asUnsendable(data));
  const fields = types.isMap(data) ? (Object.fromEntries(data as Map<string, unknown>) as object) : data;
  return { url: (...link: Parameters<Urls['reverse']>): string => urls.reverse(...link), ...fields };
}

function textOf(page: unknown, template: string): string {
  if (typeof page !== 'string') throw new TypeError(`The ViewEngine gave no text for the template '${template}'.`);
  return page;
}

/** Whether the handler returned nothing and used the response instead: a redirect, a 204 or a body of its own. */
export function answeredItself(value: unknown, { response }: RequestContext): boolean {
  if (value !== undefined && value !== response) return false;
  const { status, isEmpty } = response.held;
  return !isEmpty || response.flushed || status === 204 || (status >= 300 && status < 400);
}
