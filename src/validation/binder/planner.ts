import { Problems } from '../../errors/problems';
import type { Class } from '../../modules/annotation';
import { describeClass, initialValues } from '../model/describe-class';
import { isNested, type ClassModel, type FieldModel } from '../model/model';
import { previewed, readLast, withLastReads } from './early-refusal';
import { UNKNOWN_FIELD } from './faults';
import { generate, type CompiledField } from './generate';
import { shorten, type BindingState, type Fields, type Plan, type Plans } from './plan';
import { compileRead } from './read-field';
import { render, Rule } from './rule';
import { SizeLimit } from './size-limit';
import { checkClass, checkDefault, checkField } from './startup-checks';
import { spellingCheck } from './text-lists';
import { compileInspect } from './type-check';

export interface BinderEnvironment {
  readonly problems: Problems;
  /** Asks for a constraint class as a provider. Its `value` is read only while a request runs. */
  readonly construct?: ((type: Class) => { readonly value: unknown } | undefined) | undefined;
}

interface PlanOptions {
  readonly rejectUnknown: boolean;
  /** The class whose fields arrive only as text, so that each needs a known type. */
  readonly textRoot?: Class | undefined;
  /** The key that a field of `textRoot` is read from, if not its wire name; `undefined` for none. */
  readonly keyOf?: ((field: FieldModel) => string | undefined) | undefined;
  readonly jsonArrays?: boolean;
}

/** Compiles the classes that one input reaches, each once, and reports what is wrong with them. */
export class Planner implements Plans {
  readonly #plans = new Map<Class, Plan>();
  #environment: BinderEnvironment;

  constructor(
    private readonly options: PlanOptions,
    environment: BinderEnvironment,
  ) {
    this.#environment = environment;
  }

  of(type: Class): Plan {
    const known = this.#plans.get(type);
    if (known) return known;
    const model = describeClass(type);
    const keys = new Map(model.fields.map((field) => [field, this.#keyOf(field, type)]));
    // The plan is listed before it is filled, for a class that contains itself.
    const plan = { keys: new Set([...keys.values()].filter((key) => key !== undefined)) } as unknown as Plan;
    this.#plans.set(type, plan);

    const initial = initialValues(type);
    checkClass(model, initial !== undefined, this.#environment.problems);
    const fields = model.fields.map((field) => this.#compileField(field, keys.get(field), model, initial ?? {}));
    const unset = Object.keys(initial ?? {}).filter((key) => initial?.[key] === undefined);
    const reportUnknown = this.options.rejectUnknown && !model.ignoresUnknown ? unknownReporter(model) : undefined;
    const groups = fields.flatMap(({ model: field, key }) => (key !== undefined && isGroup(field) ? [key] : []));
    const checkSpelling = spellingCheck(groups, plan.keys);
    const { build, check } = generate({ model, fields, unset, checkSpelling, reportUnknown });
    return Object.assign(plan, {
      rejectsUnknown: reportUnknown !== undefined,
      checkSpelling,
      check,
      build: fields.some(dependsOnOthers) ? withLastReads(build) : build,
    });
  }

  late(type: Class): Plan {
    const known = this.#plans.get(type);
    if (known) return known;
    const before = new Set(this.#plans.keys());
    const problems = new Problems();
    this.#environment = { problems };
    const plan = this.of(type);
    if (problems.size > 0) for (const added of this.#plans.keys()) if (!before.has(added)) this.#plans.delete(added);
    problems.throwIfAny();
    return plan;
  }

  #keyOf(field: FieldModel, type: Class): string | undefined {
    if (field.input.excluded || isReadOnly(type, field.property)) return undefined;
    const { keyOf, textRoot } = this.options;
    return keyOf && type === textRoot ? keyOf(field) : field.input.name;
  }

  #compileField(declared: FieldModel, key: string | undefined, owner: ClassModel, initial: Fields): CompiledField {
    const { problems, construct } = this.#environment;
    const isText = owner.type === this.options.textRoot;
    const model = checkField(declared, owner, { read: key !== undefined, isText }, problems);
    const rules = model.rules.map((rule) => {
      const provided = rule.constraintClass && construct?.(rule.constraintClass);
      return new Rule(rule, model, owner.name, provided, initial[model.property]);
    });
    checkDefault(model, owner, rules, initial, problems);
    const { nested, property } = model;
    const args = { targetName: owner.name, property, object: initial, constraints: undefined };
    const inspect = compileInspect(
      model.type,
      this,
      nested ? (value) => render(nested, { ...args, value }) : undefined,
    );
    const limit = SizeLimit.of(rules);
    let read = compileRead(model, rules, {
      plans: this,
      limit,
      jsonArrays: isText && this.options.jsonArrays === true,
    });
    if (model.type.kind === 'array' && model.typed && model.input.transforms.length > 0) {
      read = previewed(read, inspect, limit?.maxItems);
    }
    if (dependsOnOthers({ model, limit })) read = readLast(read, model);
    return { model, key, rules, read, inspect, limit };
  }
}

function isGroup({ type }: FieldModel): boolean {
  return 'items' in type || isNested(type);
}

/** Whether it takes the finished object to tell if a list or a nested object is checked at all. */
function dependsOnOthers({ model, limit }: Pick<CompiledField, 'model' | 'limit'>): boolean {
  return isGroup(model) && (model.conditions.length > 0 || limit?.conditional === true);
}

/** A getter without a setter, or a method. */
export function isReadOnly(type: Class, property: string): boolean {
  for (
    let link = type.prototype as object;
    Object.getPrototypeOf(link) !== null;
    link = Object.getPrototypeOf(link) as object
  ) {
    const descriptor = Object.getOwnPropertyDescriptor(link, property);
    if (descriptor) return descriptor.set === undefined;
  }
  return false;
}

function unknownReporter({ fields }: ClassModel): (source: Fields, state: BindingState) => void {
  const known = new Set(fields.map((field) => field.input.name));
  return (source, state) => {
    for (const key of Object.keys(source)) {
      if (state.full) return;
      if (known.has(key) || source[key] === undefined) continue;
      state.report(
        state.at(key),
        'unknown',
        state.secret ? 'it has an unknown property' : `property ${shorten(key)} should not exist`,
        UNKNOWN_FIELD,
      );
    }
  };
}
