// Rules that do not do what they seem to, because of how class-validator treats groups and inheritance.
import type { WarningCode } from '../../errors/problem-codes';
import type { Problems } from '../../errors/problems';
import { lineage, type Class } from '../../modules/annotation';
import { describeClass, IF_PRESENT } from './describe-class';
import { BUILT_IN_RULES } from './field-type';
import { validationsOf, type ValidationMetadata } from './library-metadata';
import { leafOf } from './model';

interface Entry extends ValidationMetadata {
  readonly groups?: readonly string[];
  readonly always?: boolean;
  /** On a mapped type's copy: the class that has the decorator. */
  readonly writtenOn?: Class;
}

type Warning = readonly [code: WarningCode, where: string, cause: string, fix: string];

const DEMANDING = ['isDefined', 'isNotEmpty', 'isNotEmptyObject', 'arrayNotEmpty'];
const TYPE_RULES = ['isString', 'isNumber', 'isArray'];

/** Many routes may take one class, and each reading of its rules goes through those of all classes. */
const found = new WeakMap<Class, readonly Warning[]>();

/** A rule for a mapped type, which remembers where it was written. */
export function copyOfRule(rule: Entry, target: Class): Entry {
  return { ...rule, target, writtenOn: writerOf(rule) };
}

export function warnOfRules(type: Class, problems: Problems): void {
  let warnings = found.get(type);
  if (warnings === undefined) {
    const readOnly = describeClass(type).fields.flatMap((field) => (field.readOnly ? field.property : []));
    const entries: Entry[] = validationsOf(type).filter(({ propertyName }) => !readOnly.includes(propertyName));
    found.set(type, (warnings = [...grouped(entries), ...overridden(entries)]));
  }
  for (const warning of warnings) problems.warn(...warning);
}

/** The same for a class and those that it nests. It constructs none of them. */
export function warnOfRulesWithin(root: Class, problems: Problems): void {
  const types = new Set([root]);
  for (const type of types) {
    if (typeof type !== 'function') continue;
    warnOfRules(type, problems);
    for (const field of describeClass(type).fields) {
      const leaf = leafOf(field.type);
      if (leaf.kind === 'class') types.add(leaf.type);
      if (leaf.kind === 'union') for (const subType of leaf.subTypes) types.add(subType.type);
    }
  }
}

function writerOf(entry: Entry): Class {
  return entry.writtenOn ?? entry.target;
}

function grouped(entries: readonly Entry[]): Warning[] {
  const inGroups = entries.filter(({ groups, always }) => (groups?.length ?? 0) > 0 && always !== true);
  return [...new Set(inGroups.map(writerOf))].map((writer) => {
    const fields = new Set(inGroups.filter((entry) => writerOf(entry) === writer).map((entry) => entry.propertyName));
    return [
      'UNSELECTED_GROUPS',
      writer.name,
      `The rules of ${[...fields].join(', ')} have groups, but no group is selected, so all of them apply to every input.`,
      "Remove 'groups', and give each use a class of its own, as PartialType, PickType and OmitType make.",
    ];
  });
}

/** A class's own entries for a field replace all inherited ones of their `type`, and nearly all rules share one. */
function overridden(entries: readonly Entry[]): Warning[] {
  return [...new Set(entries.map(writerOf))].flatMap((writer) => {
    const base = lineage(writer).at(-2);
    if (base === undefined) return [];
    const inherited = validationsOf(base);
    const written = entries.filter((entry) => writerOf(entry) === writer);
    return [...new Set(written.map(({ propertyName }) => propertyName))].flatMap((property) => {
      const ofField = (list: readonly Entry[]): Entry[] => list.filter((entry) => entry.propertyName === property);
      const field = { own: ofField(written), before: ofField(inherited), applied: ofField(entries) };
      const where = `${writer.name}.${property}`;
      const afresh = `extend OmitType(${base.name}, ['${property}']) and declare the field afresh`;
      const warnings: Warning[] = [];
      const lost = lostRules(field).join(', ');
      if (lost !== '') {
        const cause = `Its rules replace those that it inherits from ${base.name}, so ${lost} is not checked.`;
        warnings.push(['OVERRIDDEN_RULES', where, cause, `Repeat ${lost} here. To drop it on purpose, ${afresh}.`]);
      }
      const demand = idleDemand(field);
      if (demand !== undefined) {
        const cause = `It has ${decoratorOf(demand)}, but stays optional, as it is in ${base.name}.`;
        const fix = `To require it, ${afresh}. To keep it optional, add @IsOptional() here.`;
        warnings.push(['OVERRIDDEN_RULES', where, cause, fix]);
      }
      return warnings;
    });
  });
}

/** One field's entries: those of the subclass, those of its base, and those that validation ends up with. */
interface Override {
  readonly own: readonly Entry[];
  readonly before: readonly Entry[];
  readonly applied: readonly Entry[];
}

function lostRules({ own, before, applied }: Override): string[] {
  if (!own.some(isRule)) return [];
  const lost = before.filter((rule) => isRule(rule) && !applied.some((other) => standsFor(other, rule)));
  return [...new Set(lost.map(decoratorOf))];
}

function idleDemand({ own, before, applied }: Override): Entry | undefined {
  const kept = before.filter((entry) => applied.some(({ constraints }) => constraints === entry.constraints));
  const optional = kept.some(({ name }) => name === 'isOptional');
  if (!optional && !kept.some(({ name }) => name === IF_PRESENT)) return undefined;
  // Over a `PartialType`, `@IsNotEmpty()` has the plain meaning of "not empty, if it is sent".
  const demanding = optional ? DEMANDING : ['isDefined'];
  return own.find(
    (rule) => demanding.includes(rule.name ?? '') && !rule.each && !before.some((old) => standsFor(old, rule)),
  );
}

function isRule({ type }: Entry): boolean {
  return type === 'customValidation';
}

/** The same rule with any arguments, or one that passes only values of the type that `rule` asks for. */
function standsFor(other: Entry, rule: Entry): boolean {
  if (Boolean(other.each) !== Boolean(rule.each)) return false;
  if (!rule.name || !other.name) return other.constraintCls === rule.constraintCls;
  if (other.name === rule.name) return true;
  const [allowed] = other.name === 'isIn' || other.name === 'isEnum' ? (other.constraints ?? []) : [];
  if (rule.name === 'isString' && typeof allowed === 'object' && allowed !== null)
    return Object.values(allowed).every((value) => typeof value === 'string');
  return TYPE_RULES.includes(rule.name) && BUILT_IN_RULES.get(other.name) === BUILT_IN_RULES.get(rule.name);
}

function decoratorOf({ name, constraintCls }: Entry): string {
  return name ? `@${name.charAt(0).toUpperCase()}${name.slice(1)}()` : `@Validate(${constraintCls?.name ?? ''})`;
}
