import type { Class } from '../../modules/annotation';
import type { Condition, Constraint, Message } from './model';

export { TRANSFORMER_TABLES, type TransformerMetadata, type TransformerStorage } from '../copies/store';
export { transformerStorages } from '../copies/transformers';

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

/** Whether class-validator made this class around an inline validator. A minifier takes its name, but not its shape. */
export function wrapsInlineValidator(type: Class): boolean {
  if (type.name === 'CustomConstraint') return true;
  const prototype = type.prototype as Record<string, unknown>;
  return (
    type.length === 0 &&
    Object.getOwnPropertyNames(prototype).length === 3 &&
    /\{\s*return (?!this\.)[\w$]+\.validate\([\w$]+,\s*[\w$]+\);?\s*\}$/.test(String(prototype.validate)) &&
    /(?<![\w$.])(?!this\.)[\w$]+\.defaultMessage\(/.test(String(prototype.defaultMessage))
  );
}

export function reflectedType(type: Class, property: string): unknown {
  return Reflect.getMetadata('design:type', type.prototype as object, property);
}
