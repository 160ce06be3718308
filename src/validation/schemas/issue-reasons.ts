// Standard Schema gives an issue only a message and a path, so the rest is read in each library's own way. Their issues
// also hold the input, so only the fields that are known to come from the schema are taken.

import type { Reason } from '../../errors/issue';
import { REQUIRED, SCHEMA_FAILED, UNKNOWN_FIELD } from '../binder/faults';
import type { Fields } from '../binder/plan';
import type { SchemaIssue } from '../model/model';

/** An issue that Holdfast puts among those of a schema. */
export class OwnIssue implements SchemaIssue {
  constructor(
    readonly message: string,
    readonly reason: Reason,
  ) {}
}

export function reasonFor(issue: SchemaIssue, vendor: string): Reason {
  if (issue instanceof OwnIssue) return issue.reason;
  const fields = issue as unknown as Fields;
  if (vendor === 'zod' && typeof fields.code === 'string') return { rule: fields.code, args: zodArgs(fields) };
  if (vendor === 'valibot' && typeof fields.type === 'string') return valibotReason(fields.type, fields);
  return SCHEMA_FAILED;
}

/** Where there are two names for a field, the second is that of Zod 3. */
function zodArgs(issue: Fields): unknown[] {
  switch (issue.code) {
    case 'too_small':
    case 'too_big': {
      const { origin = issue.type, inclusive, exact } = issue;
      const limit = issue.code === 'too_small' ? issue.minimum : issue.maximum;
      return [limit, { origin, inclusive: inclusive === true || exact === true, exact: exact === true }];
    }
    case 'invalid_type':
    case 'invalid_literal':
      return [issue.expected];
    case 'invalid_value':
    case 'invalid_enum_value':
      return [issue.values ?? issue.options];
    case 'invalid_union':
    case 'invalid_union_discriminator':
      return [issue.options];
    case 'invalid_format':
      return [
        issue.format,
        issue.format === 'regex' ? issue.pattern : (issue.prefix ?? issue.suffix ?? issue.includes),
      ];
    case 'invalid_string':
      return [issue.validation];
    case 'not_multiple_of':
      return [issue.divisor ?? issue.multipleOf];
    default:
      return [];
  }
}

const VALIBOT_OBJECTS = ['object', 'loose_object', 'strict_object', 'object_with_rest'];
const VALIBOT_CHOICES = ['literal', 'picklist', 'enum', 'variant'];

function valibotReason(rule: string, { requirement, expected, path }: Fields): Reason {
  // A key that is missing or unknown is reported under its object's type, which would read as "must be an object".
  const isKey = Array.isArray(path) && (path.at(-1) as Fields | undefined)?.origin === 'key';
  if (isKey && VALIBOT_OBJECTS.includes(rule)) return expected === 'never' ? UNKNOWN_FIELD : REQUIRED;
  if (VALIBOT_CHOICES.includes(rule)) return { rule, args: [expected] };
  return { rule, args: typeof requirement === 'function' ? [] : [requirement] };
}
