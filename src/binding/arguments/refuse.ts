import { ValidationError, type ValidationIssue } from '../../errors/validation-error';

export function refuse(source: ValidationIssue['in'], path: string, predicate: string): never {
  throw new ValidationError([{ in: source, path, message: `${path === '' ? `the ${source}` : path} ${predicate}` }]);
}
