import { Problems } from '../errors/problems';
import { ValidationError, type ValidationIssue } from '../errors/validation-error';
import type { Class } from '../modules/annotation';
import type { Provider } from '../modules/provider';
import { factoryChecks } from '../modules/recipe';
import { BindingState, type Fields } from './binder/plan';
import { Planner } from './binder/planner';
import { Variables } from './environment';
import { describeClass, initialValues } from './model/describe-class';
import { fieldNotes, type FieldModel } from './model/model';
import { warnOfRulesWithin } from './model/rule-warnings';

type Environment = Readonly<Record<string, string | undefined>>;

/**
 * Names the environment variable that `configProvider` fills this field from.
 *
 * @example
 * class Config {
 *   @Env('PORT') @IsInt() @Max(65535) port: number = 3000;
 * }
 */
export function Env(variable: string): PropertyDecorator {
  return (target, property) => fieldNotes.add(target, property, { env: variable });
}

/**
 * Provides an instance of the class, filled from the environment and validated. Bad settings stop start-up.
 *
 * @example
 * @Module({ providers: [configProvider(Config)], exports: [Config] })
 * class ConfigModule {}
 */
export function configProvider<T extends object>(type: new () => T, environment?: Environment): Provider<T> {
  const useFactory = (): Promise<T> => load(type, environment ?? process.env) as Promise<T>;
  factoryChecks.set(useFactory, (problems) => warnOfRulesWithin(type, problems));
  return { provide: type, useFactory };
}

function variableOf(type: Class, field: FieldModel): string | undefined {
  return fieldNotes.all(type, field.property).findLast((note) => 'env' in note)?.env;
}

async function load(type: Class, environment: Environment): Promise<object> {
  const problems = new Problems();
  const keyOf = (field: FieldModel): string | undefined => (variableOf(type, field) ? field.input.name : undefined);
  const plan = new Planner({ rejectUnknown: true, textRoot: type, keyOf, jsonArrays: true }, { problems }).of(type);
  problems.throwIfAny();

  const { fields } = describeClass(type);
  const source: Fields = {};
  const variables = new Variables(environment, problems);
  for (const field of fields) {
    const variable = variableOf(type, field);
    if (variable) source[field.input.name] = variables.read(variable, `${type.name}.${field.property}`);
  }
  problems.throwIfAny();
  const state = new BindingState('body');
  state.secret = true;
  const instance = plan.build(source, state, true);
  let issues: readonly ValidationIssue[] = [];
  try {
    plan.check(instance, state);
    await state.finish(instance);
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    issues = error.errors;
  }

  const defaults = initialValues(type) ?? {};
  for (const field of fields) {
    const { name } = field.input;
    const where = `${type.name}.${field.property}`;
    const variable = variableOf(type, field);
    const messages = issues.filter(({ path }) => path.split(/[.[]/)[0] === name).map(({ message }) => message);
    const needed = messages.length > 0 || !(field.optional || field.partial || field.conditions.length > 0);
    if (variable && needed && !source[name] && instance[field.property] === undefined) {
      const fix = `Set ${variable}, or give the field a default or @IsOptional().`;
      problems.add('INVALID_CONFIG', where, `${variable} is not set.`, fix);
    } else if (messages.length > 0 && variable) {
      const json = ['array', 'map', 'class', 'union'].includes(field.type.kind) ? ' Write it as JSON.' : '';
      const unset = defaults[field.property] === undefined ? '' : ', or unset it to use the default';
      const cause = `${variable} is not valid: ${[...new Set(messages)].join('; ')}.`;
      problems.add('INVALID_CONFIG', where, cause, `Correct ${variable}${unset}.${json}`);
    } else if (messages.length > 0) {
      const fix = "Name its variable with @Env('NAME'), or give it a default.";
      problems.add('INVALID_CONFIG', where, `No variable fills it, and ${messages.join('; ')}.`, fix);
    }
  }
  problems.throwIfAny();
  // Whatever no field claimed above must still stop start-up.
  if (issues.length > 0) throw new ValidationError(issues);
  return instance;
}
