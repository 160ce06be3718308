import type { Class } from '../../modules/annotation';
import type { Condition, Constraint, Message } from './model';

export interface ValidationMetadata {
  readonly type: string;
  readonly name?: string;
  readonly target: Class;
  readonly propertyName: string;
  readonly constraintCls?: Class;
  readonly constraints?: readonly unknown[];
  readonly message?: Message;
  readonly each?: boolean;
  readonly validateIf?: Condition;
}

interface ValidatorStorage {
  addValidationMetadata(metadata: ValidationMetadata): void;
  getTargetValidationMetadatas(type: Class, schema: '', always: false, strictGroups: false): ValidationMetadata[];
  getTargetValidatorConstraints(type: Class): { readonly name?: string; readonly instance: Constraint }[];
}

export interface TransformerMetadata {
  readonly target: Class;
  readonly propertyName: string | undefined;
  readonly options?: {
    readonly name?: string;
    readonly groups?: readonly string[];
    readonly toClassOnly?: boolean;
    readonly toPlainOnly?: boolean;
    readonly keepDiscriminatorProperty?: boolean;
    readonly discriminator?: {
      readonly property: string;
      readonly subTypes: readonly { readonly name: unknown; readonly value: Class }[];
    };
  };
  readonly typeFunction?: (help: object) => unknown;
  readonly transformFn?: (parameters: object) => unknown;
}

type Table<T> = Map<Class, Map<string | undefined, T>>;

export interface TransformerStorage {
  readonly _typeMetadatas: Table<TransformerMetadata>;
  readonly _exposeMetadatas: Table<TransformerMetadata>;
  readonly _excludeMetadatas: Table<TransformerMetadata>;
  readonly _transformMetadatas: Table<TransformerMetadata[]>;
}

export const TRANSFORMER_TABLES = [
  '_typeMetadatas',
  '_exposeMetadatas',
  '_excludeMetadatas',
  '_transformMetadatas',
] as const;

/** Every copy of class-validator shares this one store, and makes it with its first decorator. */
export function validatorStorage(): ValidatorStorage | undefined {
  return (globalThis as { classValidatorMetadataStorage?: ValidatorStorage }).classValidatorMetadataStorage;
}

/** The same store, for writing: this loads the part of class-validator that makes it. */
export function openValidatorStorage(): ValidatorStorage {
  const library = require('class-validator/cjs/metadata/MetadataStorage') as { getMetadataStorage(): ValidatorStorage };
  return library.getMetadataStorage();
}

/** A class's rules after class-validator's own treatment of inheritance. */
export function validationsOf(type: Class): ValidationMetadata[] {
  return validatorStorage()?.getTargetValidationMetadatas(type, '', false, false) ?? [];
}

/** Each copy of class-transformer has a store of its own, and the app's copy need not be ours. */
export function transformerStorages(): TransformerStorage[] {
  const copies = Object.keys(require.cache)
    .filter((file) => file.endsWith('storage.js') && /class-transformer[^\\/]*[\\/]cjs[\\/]storage\.js$/.test(file))
    .map((file): unknown => require.cache[file]?.exports);
  // A bundle has no such file names, and there our copy is the app's.
  copies.push(require('class-transformer/cjs/storage'));
  const stores = copies.map((copy) => (copy as { defaultMetadataStorage?: TransformerStorage }).defaultMetadataStorage);
  return [...new Set(stores)].filter((store) => store !== undefined);
}

export function reflectedType(type: Class, property: string): unknown {
  return Reflect.getMetadata('design:type', type.prototype as object, property);
}
