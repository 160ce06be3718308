import type { Problems } from '../errors/problems';
import { unknownKeys } from '../errors/suggestions';
import { describeType } from '../validation/model/describe-type';
import { leafOf } from '../validation/model/model';
import type { DeclaredResponse } from './decorators';
import type { Shapes } from './describe-shape';
import { jsonWriter } from './json-writer';
import { project } from './shape';

/** One `@Returns`, ready to use. */
export interface AllowList {
  readonly status: number | undefined;
  readonly project: (value: unknown) => unknown;
  readonly toJson: (value: unknown) => string;
}

/** Gives the allow-list for a response's status. A success always has one if any success is declared. */
export function planReturns(
  declared: readonly DeclaredResponse[],
  where: string,
  shapes: Shapes,
  problems: Problems,
): (status: number) => AllowList | undefined {
  const lists: AllowList[] = [];
  for (const response of declared) {
    if (!isSound(response, where, problems)) continue;
    const { status } = response.options;
    if (lists.some((list) => list.status === status)) {
      const cause = `Two @Returns describe ${status === undefined ? 'the same response' : `the status ${status}`}.`;
      problems.add('INVALID_ROUTE', where, cause, 'Give each its own { status }.');
    }
    const shape = shapes.of(describeType(response.type), `The response of ${where}`, true);
    let write: AllowList['toJson'] | undefined;
    lists.push({
      status,
      project: (value) => project(shape, value),
      // Compiled on first use, which keeps start-up quick in an app with many routes.
      toJson: (value) => (write ??= jsonWriter(shape))(value),
    });
  }
  const usual = lists.find(({ status }) => status === undefined) ?? lists.find(({ status = 0 }) => status < 400);
  return (status) => lists.find((list) => list.status === status) ?? (status < 400 ? usual : undefined);
}

function isSound({ type, options }: DeclaredResponse, where: string, problems: Problems): boolean {
  if (typeof options !== 'object' || (options as unknown) === null) {
    problems.add('INVALID_ROUTE', where, 'The options of @Returns are not an object.', 'Pass { status, description }.');
    return false;
  }
  problems.addAll(unknownKeys('INVALID_ROUTE', `${where}, @Returns`, options, ['status', 'description']));
  const { status = 200, description = '' } = options;
  if (!Number.isInteger(status) || status < 200 || status > 599) {
    problems.add('INVALID_ROUTE', where, `@Returns has the status ${status}.`, 'Use a whole number from 200 to 599.');
  }
  if (typeof description !== 'string') {
    problems.add('INVALID_ROUTE', where, 'The description of @Returns is not text.', 'Pass a string.');
  }
  const given: unknown = Array.isArray(type) && type.length === 1 ? type[0] : type;
  const { kind } = leafOf(describeType(type));
  if (kind !== 'schema' && (kind !== 'any' || given === Object)) return true;
  const fix =
    given === undefined
      ? 'It is undefined, which a circular import causes. Move the class to a file of its own.'
      : 'Write @Returns(TheClass) or @Returns([TheClass]), or @Returns(Object) for free-form data.';
  problems.add('UNKNOWN_TYPE', where, '@Returns was not given a class.', fix);
  return false;
}
