import { lineage, type Class, type Member } from '../../modules/annotation';
import { injectedParameters, marks } from '../../modules/inject';
import { argumentSources, type ArgumentSource } from '../../routing/argument';

export interface Parameter {
  readonly index: number;
  readonly source: ArgumentSource;
  readonly reflected: unknown;
}

/**
 * A method's decorated parameters in order; one with two decorators is listed twice. An override that decorates any
 * parameter replaces them all, and one that decorates none inherits them.
 */
export function parametersOf(type: Class, member: Member): Parameter[] {
  const decorates = (link: Class): boolean =>
    argumentSources.own(link, member).length > 0 || marks.own(link, member).length > 0;
  const owner = lineage(type).findLast(decorates) ?? type;
  const types = Reflect.getMetadata('design:paramtypes', owner.prototype as object, member) as unknown[] | undefined;
  const injected = marks.own(owner, member).length === 0 ? [] : [...injectedParameters(owner, member)];
  const sources = injected.map(([index, { token, optional }]) => {
    const plan: ArgumentSource['plan'] = ({ route, planning }) => {
      const dependency = planning.wiring.require(route.module, token, route.info.handler, optional);
      return (ctx) => dependency.get(ctx);
    };
    return { index, source: { label: '@Inject()', plan } };
  });
  return [...argumentSources.own(owner, member), ...sources]
    .map(({ index, source }) => ({ index, source, reflected: types?.[index] }))
    .sort((a, b) => a.index - b.index);
}
