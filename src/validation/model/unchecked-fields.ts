import type { Problems } from '../../errors/problems';
import { fieldNotes, leafOf, type ClassModel, type FieldModel } from './model';

/** For a field that input sets: warns if only a decorator with another purpose has opened it. */
export function warnOfUncheckedField(field: FieldModel, owner: ClassModel, problems: Problems): void {
  const where = `${owner.name}.${field.property}`;
  const notes = fieldNotes.all(owner.type, field.property);
  const keys = notes.flatMap(({ prose }) => Object.keys(prose ?? {}));
  const misspelt = keys.find((key) => key !== 'readOnly' && /^read.?only$/i.test(key));
  if (misspelt !== undefined) {
    const cause = `'${misspelt}' is not an option of @Describe(), so a client can set the field.`;
    problems.warn('IGNORED_OPTION', where, cause, "Write 'readOnly'.");
    return;
  }
  const { input, typed, type, validated } = field;
  if (validated || typed || input.transforms.length > 0 || leafOf(type).kind === 'file') return;
  if (keys.includes('readOnly') || (input.exposed && exposedAsInput(field, owner))) return;
  const opener = input.exposed ? '@Expose()' : notes.some((note) => 'prose' in note) ? '@Describe()' : '@Env()';
  problems.warn(
    'UNCHECKED_FIELD',
    where,
    `It has ${opener} and no rule, so a client can set it.`,
    'If a client must not, add @Describe({ readOnly: true }). If it may, add a rule such as @IsOptional() or @Allow().',
  );
}

/** Among fields that have rules, a bare `@Expose()` is there for responses. */
function exposedAsInput({ input, output, property }: FieldModel, owner: ClassModel): boolean {
  if (input.name !== property || !output.exposed || output.excluded) return true;
  return !owner.fields.some(({ validated }) => validated);
}
