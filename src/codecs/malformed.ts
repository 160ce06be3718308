import { malformed as malformedBody } from '../input/body/limits';

export function malformed(format: string, reason: string, cause?: unknown): Error {
  const sentence = reason.replace(/\.$/, '');
  const short = sentence.length > 200 ? `${sentence.slice(0, 200)}…` : sentence;
  return malformedBody(`The body is not valid ${format}: ${short}.`, cause);
}
