import type { Problems } from '../errors/problems';
import { unknownKeys } from '../errors/suggestions';
import { Annotation, type Class, type Member } from '../modules/annotation';
import { describedTags } from '../routing/route-entry';
import { fieldNotes } from '../validation/model/model';

export interface DescribeOptions {
  readonly summary?: string;
  /** Markdown. */
  readonly description?: string;
  /** They replace the default, which is the controller's name. Interceptors read them as `ctx.route.tags`. */
  readonly tags?: readonly string[];
  readonly deprecated?: boolean;
  /** A field's value, an instance of a DTO class, or a route's request body. */
  readonly example?: unknown;
  /** Leaves it out of the document. It is served or bound as before. */
  readonly hidden?: boolean;
  /** On a field: input never sets it, and a value that a client sends for it is dropped. */
  readonly readOnly?: boolean;
}

const KEYS = {
  summary: 'string',
  description: 'string',
  tags: 'array',
  deprecated: 'boolean',
  example: 'any',
  hidden: 'boolean',
  readOnly: 'boolean',
};

const described = new Annotation<DescribeOptions>();

/**
 * Adds prose to a controller, a route, a DTO class or a field.
 *
 * @example
 * @Get('/:id') @Describe({ summary: 'Get one user', tags: ['Users'] }) get() {}
 */
export function Describe(options: DescribeOptions): ClassDecorator & MethodDecorator & PropertyDecorator {
  return (target: object, member?: Member, descriptor?: PropertyDescriptor) => {
    if (member === undefined || typeof descriptor?.value === 'function') described.add(target, member, options);
    else fieldNotes.add(target, member, { prose: options });
    if ('tags' in { ...options }) describedTags.add(target, member, options.tags);
  };
}

/** What is said of a class or of one of its members, the nearest words winning. */
export function proseOf(type: Class, member: Member | undefined, problems: Problems): DescribeOptions {
  const notes = fieldNotes.all(type, member).flatMap(({ prose }) => prose ?? []);
  const all = [...described.all(type, member), ...notes].reduce<DescribeOptions>(
    (sum, one) => ({ ...sum, ...one }),
    {},
  );
  const where = `${type.name}${member === undefined ? '' : `.${String(member)}`}, @Describe`;
  problems.addAll(unknownKeys('INVALID_OPTION', where, all, Object.keys(KEYS)));
  if (described.all(type, member).some((one) => ({ ...one }).readOnly !== undefined)) {
    problems.add('INVALID_OPTION', where, "'readOnly' has no effect on a class or a method.", 'Put it on each field.');
  }
  for (const [key, kind] of Object.entries(KEYS)) {
    const value = all[key as keyof DescribeOptions];
    const isList = Array.isArray(value) && value.every((item) => typeof item === 'string');
    if (value === undefined || kind === 'any' || (kind === 'array' ? isList : typeof value === kind)) continue;
    const fix = `Pass ${kind === 'array' ? 'an array of strings' : `a ${kind}`}.`;
    problems.add('INVALID_OPTION', where, `'${key}' has the wrong type.`, fix);
  }
  return all;
}
