import { lineage, type Class } from '../../modules/annotation';
import { BUILT_IN_RULES, fieldType } from './field-type';
import {
  reflectedType,
  TRANSFORMER_TABLES,
  transformerStorages,
  validationsOf,
  validatorStorage,
  wrapsInlineValidator,
  type TransformerMetadata,
  type TransformerStorage,
  type ValidationMetadata,
} from './library-metadata';
import {
  fieldNotes,
  type ClassModel,
  type Condition,
  type Constraint,
  type FieldDirection,
  type FieldModel,
  type RuleModel,
} from './model';

/** The name of the condition that `PartialType` adds. */
export const IF_PRESENT = 'ifPresent';

// The values of class-transformer's TransformationType.
const TO_CLASS = 0;
const TO_PLAIN = 1;

const models = new WeakMap<Class, ClassModel>();

/** The one reading of class-validator's and class-transformer's metadata. It never constructs the class. */
export function describeClass(type: Class): ClassModel {
  let model = models.get(type);
  if (!model) models.set(type, (model = new ClassReader(type).read()));
  return model;
}

/** The own properties of a fresh instance, or `undefined` if the class cannot be made without arguments. */
export function initialValues(type: Class): Readonly<Record<string, unknown>> | undefined {
  try {
    return { ...new (type as unknown as new () => object)() };
  } catch {
    return undefined;
  }
}

class ClassReader {
  readonly #lineage: readonly Class[];
  readonly #stores: readonly TransformerStorage[] = transformerStorages();
  readonly #validations: readonly ValidationMetadata[];

  constructor(private readonly type: Class) {
    this.#lineage = lineage(type);
    this.#validations = validationsOf(type);
  }

  read(): ClassModel {
    const type = this.type;
    const excludeAll = this.#lineage.map((link) => this.#strategy(link)).findLast(Boolean) === 'exclude';
    const ignoresUnknown = this.#strategy(type) === 'exclude';
    const properties = this.#lineage.flatMap((link) => [
      ...this.#validations.filter(({ target }) => target === link).map(({ propertyName }) => propertyName),
      ...this.#stores.flatMap((store) =>
        TRANSFORMER_TABLES.flatMap((table) => [...(store[table].get(link)?.keys() ?? [])]),
      ),
      ...fieldNotes.members(link),
    ]);
    const fields = [...new Set(properties)]
      .filter((property) => typeof property === 'string')
      .map((property) => this.#field(property, ignoresUnknown, excludeAll));
    return { type, name: type.name, fields, excludeAll, ignoresUnknown };
  }

  #strategy(link: Class): 'exclude' | 'expose' | undefined {
    const excluded = this.#stores.some((store) => store._excludeMetadatas.get(link)?.has(undefined));
    const exposed = this.#stores.some((store) => store._exposeMetadatas.get(link)?.has(undefined));
    if (excluded === exposed) return undefined;
    return excluded ? 'exclude' : 'expose';
  }

  /** Base classes first. */
  #entries(table: (typeof TRANSFORMER_TABLES)[number], property: string, links = this.#lineage): TransformerMetadata[] {
    return links.flatMap((link) => this.#stores.flatMap((store) => store[table].get(link)?.get(property) ?? []));
  }

  #field(property: string, onlyExposedIn: boolean, onlyExposedOut: boolean): FieldModel {
    const own = this.#validations.filter(({ propertyName }) => propertyName === property);
    const ofType = (type: string): ValidationMetadata[] => own.filter((entry) => entry.type === type);
    const rules = [...ofType('isDefined'), ...ofType('customValidation')].flatMap(readRule);
    const conditions = ofType('conditionalValidation');
    const nested = ofType('nestedValidation').at(-1);
    const typeDecorator = this.#entries('_typeMetadatas', property).at(-1);
    const input = this.#direction(property, TO_CLASS, onlyExposedIn);
    const validated = own.some(({ name }) => name !== IF_PRESENT);
    const notes = fieldNotes.all(this.type, property);
    const readOnly = Boolean(notes.findLast(({ prose }) => prose?.readOnly !== undefined)?.prose?.readOnly);
    // A property that is only hidden from responses, such as a password hash, is not thereby open to requests.
    const declared =
      validated || input.transforms.length + notes.length > 0 || input.exposed || typeDecorator !== undefined;
    return {
      property,
      type: fieldType({ property, reflected: reflectedType(this.type, property), typeDecorator, rules, nested }),
      typed: typeDecorator !== undefined,
      readOnly,
      validated,
      input: declared && !readOnly ? input : { ...input, excluded: true },
      output: this.#direction(property, TO_PLAIN, onlyExposedOut),
      rules,
      optional: conditions.some(({ name }) => name === 'isOptional'),
      partial: conditions.some(({ name }) => name === IF_PRESENT),
      conditions: conditions
        .filter(({ name }) => name !== 'isOptional' && name !== IF_PRESENT)
        .map(({ constraints }) => constraints?.[0] as Condition),
      nested: nested?.message,
    };
  }

  #direction(key: string, type: typeof TO_CLASS | typeof TO_PLAIN, onlyExposed: boolean): FieldDirection {
    const applies = ({ options }: TransformerMetadata): boolean =>
      Boolean(options?.toClassOnly) === Boolean(options?.toPlainOnly) ||
      Boolean(options?.toClassOnly) === (type === TO_CLASS);
    const grouped = ({ options }: TransformerMetadata): boolean => (options?.groups?.length ?? 0) > 0;
    const exposures = this.#entries('_exposeMetadatas', key);
    const exposure = exposures.findLast(applies);
    const transforms = this.#lineage
      .flatMap((link) => this.#entries('_transformMetadatas', key, [link]).reverse())
      .filter((entry) => applies(entry) && !grouped(entry));
    return {
      name: exposure?.options?.name ?? key,
      exposed: exposure !== undefined,
      excluded:
        this.#entries('_excludeMetadatas', key).some(applies) ||
        exposures.slice(-1).some(grouped) ||
        (onlyExposed && !exposure),
      transforms: transforms.map(
        ({ transformFn }) =>
          (value, obj) =>
            transformFn?.({ value, key, obj, type, options: {} }),
      ),
      parsesJson: transforms.some(({ transformFn }) => /json\W?parse|parse_?json/i.test(String(transformFn))),
      hasOneWayTransform: transforms.some(
        ({ options }) => Boolean(options?.toClassOnly) !== Boolean(options?.toPlainOnly),
      ),
    };
  }
}

function readRule(metadata: ValidationMetadata): RuleModel[] {
  const { constraintCls } = metadata;
  if (!constraintCls) return [];
  // class-validator wraps each inline validator in a class. Its container finds one by a linear search.
  const inline = wrapsInlineValidator(constraintCls) && metadata.name !== undefined;
  const registered = validatorStorage()?.getTargetValidatorConstraints(constraintCls)[0];
  const create = (): Constraint => new (constraintCls as unknown as new () => Constraint)();
  const name = registered?.name ?? metadata.type;
  return [
    {
      name,
      builtIn: inline && BUILT_IN_RULES.has(name),
      constraints: metadata.constraints,
      each: metadata.each === true,
      message: metadata.message,
      condition: metadata.validateIf,
      constraintClass: inline ? undefined : constraintCls,
      instance: () => (inline || !registered ? create() : registered.instance),
    },
  ];
}
