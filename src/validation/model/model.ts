import { Annotation, type Class } from '../../modules/annotation';

/** A schema of Zod, Valibot or any other library that follows standardschema.dev. */
export interface StandardSchema {
  readonly '~standard': {
    readonly version: 1;
    readonly vendor: string;
    readonly validate: (value: unknown) => SchemaResult | Promise<SchemaResult>;
  };
}

export interface SchemaResult {
  readonly value?: unknown;
  readonly issues?: readonly SchemaIssue[] | undefined;
}

export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

export type EnumObject = Readonly<Record<string, string | number>>;

/** What an argument's `type` option takes. */
export type DeclaredType = SingleType | readonly [SingleType];
type SingleType = Class | BigIntConstructor | EnumObject | StandardSchema;

export type ParseClass = Class & { parse(text: string): unknown };

/** What is known of a value's type. `any` means that nothing is. */
export type TypeModel =
  | { readonly kind: 'any' | 'string' | 'number' | 'bigint' | 'boolean' | 'date' | 'bytes' | 'file' }
  | { readonly kind: 'enum'; readonly values: readonly unknown[] }
  | { readonly kind: 'parsed'; readonly type: ParseClass }
  | { readonly kind: 'class'; readonly type: Class }
  | UnionModel
  | { readonly kind: 'dynamic'; readonly pick: (newObject: object, object: object) => unknown }
  | { readonly kind: 'array'; readonly items: TypeModel; readonly set?: boolean }
  | { readonly kind: 'map'; readonly items: TypeModel }
  | { readonly kind: 'schema'; readonly schema: StandardSchema };

/** `@Type` with a discriminator. `keep` says whether the instance keeps that property. */
export interface UnionModel {
  readonly kind: 'union';
  readonly property: string;
  readonly keep: boolean;
  readonly subTypes: readonly { readonly name: unknown; readonly type: Class }[];
}

export interface RuleArguments {
  readonly targetName: string;
  readonly property: string;
  readonly object: object;
  readonly value: unknown;
  readonly constraints: readonly unknown[] | undefined;
}

export interface Constraint {
  validate(value: unknown, args: RuleArguments): unknown;
  defaultMessage?(args: RuleArguments): string;
}

export type Message = string | ((args: RuleArguments) => string);
export type Condition = (object: object, value: unknown) => unknown;
type Transformer = (value: unknown, source: object) => unknown;

/** One class-validator rule on a field. */
export interface RuleModel {
  /** class-validator's name for it, such as `minLength`. */
  readonly name: string;
  readonly builtIn: boolean;
  readonly constraints: readonly unknown[] | undefined;
  readonly each: boolean;
  readonly message: Message | undefined;
  readonly condition: Condition | undefined;
  /** A `@ValidatorConstraint` class, which may have dependencies. */
  readonly constraintClass: Class | undefined;
  readonly instance: () => Constraint;
}

/** How a field travels in one direction. */
export interface FieldDirection {
  /** The key on the wire: the property, or its `@Expose({ name })`. */
  readonly name: string;
  /** By `@Exclude()` on the field or its class, or by `@Expose({ groups })`. */
  readonly excluded: boolean;
  readonly exposed: boolean;
  /** Its `@Transform` functions, in the order in which they run. */
  readonly transforms: readonly Transformer[];
  /** Whether the text of one of them shows that it parses JSON. */
  readonly parsesJson: boolean;
  /** Whether one of them runs in this direction alone. */
  readonly hasOneWayTransform: boolean;
}

export interface FieldModel {
  readonly property: string;
  readonly type: TypeModel;
  /** Whether `@Type` gave the type. */
  readonly typed: boolean;
  readonly input: FieldDirection;
  readonly output: FieldDirection;
  /** `@Describe({ readOnly: true })`: input never sets it, so its rules only describe it. */
  readonly readOnly: boolean;
  /** Whether it has any decorator of class-validator, `@Allow()` included. */
  readonly validated: boolean;
  readonly rules: readonly RuleModel[];
  /** `@IsOptional()`: it may be absent or `null`. */
  readonly optional: boolean;
  /** From `PartialType`: it may be absent. */
  readonly partial: boolean;
  /** Its `@ValidateIf` conditions. */
  readonly conditions: readonly Condition[];
  /** The message of its `@ValidateNested`, if it has one. */
  readonly nested: Message | undefined;
}

export interface ClassModel {
  readonly type: Class;
  readonly name: string;
  /** Every property with a decorator of class-validator, class-transformer or Holdfast, inherited ones included. */
  readonly fields: readonly FieldModel[];
  /** `@Exclude()` on the class or a base: only exposed fields leave. */
  readonly excludeAll: boolean;
  /** `@Exclude()` on this very class: only exposed fields are read, and other keys are dropped. */
  readonly ignoresUnknown: boolean;
}

/** The type inside any arrays and maps. */
export function leafOf(type: TypeModel): TypeModel {
  return type.kind === 'array' || type.kind === 'map' ? leafOf(type.items) : type;
}

/** The same lists and maps around another leaf. */
export function withLeaf(type: TypeModel, leaf: TypeModel): TypeModel {
  return type.kind === 'array' || type.kind === 'map' ? { ...type, items: withLeaf(type.items, leaf) } : leaf;
}

/** Whether values of the type, or its items, are instances of DTO classes. */
export function isNested(type: TypeModel): boolean {
  const { kind } = leafOf(type);
  return kind === 'class' || kind === 'union' || kind === 'dynamic';
}

/** What Holdfast's own decorators say about a field. Any note makes its property a field, and mapped types keep it. */
interface FieldNote {
  readonly env?: string;
  /** The options of `@Describe`. */
  readonly prose?: { readonly readOnly?: boolean };
}

export const fieldNotes = new Annotation<FieldNote>();
