import type { IncomingHttpHeaders } from 'node:http';
import { isThenable } from '../modules/promises';
import { rareWarning, type Logger } from '../pipeline/logger';
import { isOrigin } from './origins';

/** Whether the request's origin is allowed. It never throws or rejects. */
export type OriginJudge = (
  headers: IncomingHttpHeaders,
  source: { readonly log: Logger },
) => boolean | Promise<boolean>;

/** Asks the app's function, once for a request. Only `true` allows. */
export function askingFunction(allows: (origin: string) => unknown): OriginJudge {
  const warn = rareWarning("the 'origins' function of cors() failed, so the origin is not allowed");
  // A request that is refused later, as for a slow body, gets its headers without waiting.
  const verdicts = new WeakMap<IncomingHttpHeaders, boolean | Promise<boolean>>();

  const ask: OriginJudge = (headers, source) => {
    const { origin } = headers;
    if (origin === undefined || !isOrigin(origin)) return false;
    const failed = (error: unknown): false => {
      warn(source, error);
      return false;
    };
    const read = (result: unknown): boolean =>
      typeof result === 'boolean'
        ? result
        : failed(new TypeError(`It must give true or false, and gave a value of type ${typeof result}.`));
    try {
      const result = allows(origin);
      if (!isThenable(result)) return read(result);
      return Promise.resolve(result)
        .then(read, failed)
        .then((verdict) => {
          verdicts.set(headers, verdict);
          return verdict;
        });
    } catch (error) {
      return failed(error);
    }
  };

  return (headers, source) => {
    const verdict = verdicts.get(headers) ?? ask(headers, source);
    verdicts.set(headers, verdict);
    return verdict;
  };
}
