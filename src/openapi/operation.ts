import type { Problems } from '../errors/problems';
import type { RouteEntry } from '../routing/route-entry';
import { componentName, Names } from './components';
import { proseOf, type DescribeOptions } from './describe';
import { describeRequest, type Parameter } from './request';
import { errorResponse, featureParts, handlerResponses, settingResponses, usualAmongSeveral } from './responses';
import type { Schemas } from './schemas';

/** A controller passes its tags, `deprecated` and `hidden` on to its routes. Its description is its tag's. */
export function routeProse(
  { method, info }: RouteEntry,
  problems: Problems,
): DescribeOptions & { readonly about?: string } {
  if (!method) return {};
  const { deprecated, hidden, summary, description = summary } = proseOf(method.type, undefined, problems);
  const own = proseOf(method.type, method.member, problems);
  return { tags: info.tags, deprecated, hidden, about: own.tags ? undefined : description, ...own };
}

/** An Operation Object, but for its id and security. `pathNames` gives each path parameter its name in the document. */
export function describeOperation(
  route: RouteEntry,
  method: string,
  { tags, summary, description, deprecated, example }: DescribeOptions,
  pathNames: ReadonlyMap<string, string>,
  schemas: Schemas,
): object {
  const request = describeRequest(route, method, schemas, example);
  const parts = featureParts(route, method);
  const ofFeatures = parts.flatMap((part) => part.parameters ?? []);
  const added = route.described.flatMap(({ openapi }) => openapi ?? []);
  const headers = added
    .flatMap((part) => Object.entries(part.headers ?? {}))
    .map(([name, given]) => ({
      name,
      in: 'header',
      ...(typeof given === 'string' || !('content' in given) ? { schema: { type: 'string' } } : {}),
      ...(typeof given === 'string' ? { description: given } : given),
    }));
  const responses = added
    .flatMap((part) => Object.entries(part.responses ?? {}))
    .map(([status, given]): [string, object] => {
      if (typeof given !== 'string') return [status, given];
      return [status, Number(status) >= 400 ? errorResponse(route, schemas, given) : { description: given }];
    });
  const parameters = merged([...request.parameters, ...ofFeatures, ...headers]).map((parameter) =>
    parameter.in === 'path' ? { ...parameter, name: pathNames.get(parameter.name) } : parameter,
  );
  return {
    tags,
    summary,
    description,
    deprecated,
    parameters: parameters.length > 0 ? parameters : undefined,
    requestBody: request.requestBody,
    responses: {
      ...settingResponses(route, method, request, schemas),
      ...Object.fromEntries(responses),
      ...handlerResponses(route, method, schemas),
    },
    'x-open-query': request.openQuery || undefined,
    'x-query-class': ofFeatures.some((one) => one.in === 'query') ? undefined : request.queryClass,
    'x-usual-status': usualAmongSeveral(route, method),
    ...Object.fromEntries(parts.flatMap((part) => Object.entries(part.extensions ?? {}))),
  };
}

/** Two arguments may read one value. It is listed once, and required if either needs it. */
function merged(parameters: readonly Parameter[]): Parameter[] {
  const byKey = new Map<string, Parameter>();
  for (const parameter of parameters) {
    const key = `${parameter.in} ${parameter.in === 'header' ? parameter.name.toLowerCase() : parameter.name}`;
    const required = parameter.required === true || byKey.get(key)?.required === true;
    byKey.set(key, { ...parameter, required });
  }
  return [...byKey.values()];
}

type Requirement = Record<string, never[]>;

/** The document's security schemes. Two that differ never share a name. */
export class Security {
  readonly schemes: Record<string, object> = {};
  readonly #names = new Names();
  readonly #byContent = new Map<string, string>();

  /**
   * Any one of the authenticator's schemes will do, together with all those of the interceptors. An open route has an
   * empty list. One whose authenticator describes no scheme has none, since it is not open.
   */
  of(route: RouteEntry): Requirement[] | undefined {
    const always = this.#require(route.described.flatMap(({ openapi }) => Object.entries(openapi?.security ?? {})));
    const wanted = featureParts(route).find((part) => part.security)?.security;
    const { schemes = {}, optional = false } = wanted ?? {};
    const choices = Object.entries<object>(schemes).map((scheme) => ({ ...this.#require([scheme]), ...always }));
    if (choices.length > 0) return optional ? [...choices, always] : choices;
    if (Object.keys(always).length > 0) return [always];
    return wanted && !optional ? undefined : [];
  }

  #require(schemes: readonly (readonly [string, object])[]): Requirement {
    const names = schemes.map(([wanted, scheme]) => {
      const content = JSON.stringify([wanted, scheme]);
      const name = this.#byContent.get(content) ?? this.#names.claim(componentName(wanted));
      this.#byContent.set(content, name);
      this.schemes[name] = scheme;
      return name;
    });
    return Object.fromEntries(names.map((name) => [name, []]));
  }
}
