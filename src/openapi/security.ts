import type { RouteEntry } from '../routing/route-entry';
import { componentName, Names } from './components';

type Schemes = Readonly<Record<string, object>>;
type Requirement = Record<string, never[]>;

/** The document's security schemes. Two that differ never share a name. */
export class Security {
  readonly schemes: Record<string, object> = {};
  readonly #names = new Names();
  readonly #byContent = new Map<string, string>();

  /** Any one of the authenticator's schemes will do, together with all those of the interceptors. */
  of({ info: { auth, authenticator }, described }: RouteEntry): Requirement[] | undefined {
    const always = this.#require(described.flatMap(({ openapi }) => Object.entries(openapi?.security ?? {})));
    const offered = auth === 'none' || !authenticator ? [] : Object.entries(schemesOf(authenticator));
    const choices = offered.map((scheme) => ({ ...this.#require([scheme]), ...always }));
    if (choices.length === 0) return Object.keys(always).length > 0 ? [always] : undefined;
    return auth === 'optional' ? [...choices, always] : choices;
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

/** A class is not constructed here, so it tells its schemes in a static member. */
function schemesOf(authenticator: object): Schemes {
  return (authenticator as { securitySchemes?: Schemes }).securitySchemes ?? {};
}
