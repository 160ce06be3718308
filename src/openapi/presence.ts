import { isNested, leafOf, type Condition, type FieldModel, type RuleModel } from '../validation/model/model';

/** Whether the field may be left out, or be `null`, in some request. Defaults are not considered. */
export function allows(field: FieldModel, value: undefined | null): boolean {
  if (field.optional || (field.partial && value === undefined)) return true;
  if (field.conditions.some((condition) => !appliesAlways(condition, field, value))) return true;
  if (isNested(field.type) || leafOf(field.type).kind === 'file') return false;
  return field.rules.every((rule) => passes(rule, field, value));
}

function passes(rule: RuleModel, field: FieldModel, value: undefined | null): boolean {
  if (rule.condition && !appliesAlways(rule.condition, field, value)) return true;
  // An app's own rule may need providers, so it is not run. Nearly all of them refuse a missing value.
  if (!rule.builtIn) return false;
  const args = { targetName: '', property: field.property, object: {}, value, constraints: rule.constraints };
  try {
    return Boolean(rule.instance().validate(value, args));
  } catch {
    return false;
  }
}

/** A condition that looks only at its own field can be asked now. One that reads another may go either way. */
function appliesAlways(condition: Condition, { property }: FieldModel, value: undefined | null): boolean {
  const read = new Set<PropertyKey>();
  const object = new Proxy(
    {},
    {
      get: (_target, key) => {
        read.add(key);
        return key === property ? value : undefined;
      },
    },
  );
  try {
    const verdict = Boolean(condition(object, value));
    read.delete(property);
    return verdict && read.size === 0;
  } catch {
    return false;
  }
}
