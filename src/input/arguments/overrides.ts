import type { Problems } from '../../errors/problems';
import { lineage, type Class, type Member } from '../../modules/annotation';
import type { Parameter } from '../../routing/argument';
import { describeType } from '../../validation/model/describe-type';
import { optionsOf } from './describe';
import { isInput } from './input-source';

/**
 * Warns of an override that inherits its argument decorators, and with them the base's types, but declares others.
 * The compiler records an override's types only if it has a decorator of some kind.
 */
export function checkOverride(type: Class, member: Member, parameters: readonly Parameter[], problems: Problems): void {
  const typesIn = (link: Class): unknown[] | undefined =>
    Reflect.getOwnMetadata('design:paramtypes', link.prototype as object, member) as unknown[] | undefined;
  const last = lineage(type).findLast((link) => typesIn(link) !== undefined);
  if (last === undefined) return;
  for (const { index, source, reflected } of parameters) {
    const declared = typesIn(last)?.[index];
    if (!isInput(source) || declared === reflected || typeof declared !== 'function') continue;
    const { kind } = source.input;
    if (kind === 'file' || kind === 'files' || kind === 'raw-body' || kind === 'page') continue;
    const { type: given, validate } = optionsOf(source.input);
    const used: unknown = given ?? reflected;
    const model = describeType(declared);
    // A list, an enum or a schema has no class to compare with.
    if (model.kind === 'any' || typeof used !== 'function' || describeType(used).kind === 'schema') continue;
    if (used === declared || (used.prototype as unknown) instanceof declared) continue;
    if (validate === false && model.kind === 'array') continue;
    const treated = validate === false && used === Object ? 'is not validated' : `is read as ${used.name}`;
    problems.warn(
      'NARROWED_ARGUMENT',
      `${last.name}.${String(member)}`,
      `parameter ${index + 1} is declared as ${declared.name}, but it inherits ${source.label} and so ${treated}.`,
      `Repeat ${source.label}, and the decorators of the other parameters, on the override.`,
    );
  }
}
