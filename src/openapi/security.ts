import type { RouteEntry } from '../routing/route-entry';
import { componentName, Names } from './components';
import { featureParts } from './responses';

type Requirement = Record<string, never[]>;

/** The document's security schemes. Two that differ never share a name. */
export class Security {
  readonly schemes: Record<string, object> = {};
  readonly #names = new Names();
  readonly #byContent = new Map<string, string>();

  /** Any one of the authenticator's schemes will do, together with all those of the interceptors. */
  of(route: RouteEntry): Requirement[] | undefined {
    const always = this.#require(route.described.flatMap(({ openapi }) => Object.entries(openapi?.security ?? {})));
    const { schemes = {}, optional = false } = featureParts(route).find((part) => part.security)?.security ?? {};
    const choices = Object.entries<object>(schemes).map((scheme) => ({ ...this.#require([scheme]), ...always }));
    if (choices.length === 0) return Object.keys(always).length > 0 ? [always] : undefined;
    return optional ? [...choices, always] : choices;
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
