import { ServiceUnavailableError } from '../errors/statuses';
import { logLateFailure } from './error-mapping';
import type { Stage } from './stage';

/** Answers 503 at the deadline, whatever the route is waiting for, unless its COMMIT has been sent. */
export function timeout(limit: number): Stage {
  return {
    name: 'timeout',
    needsEncodedBody: true,
    intercept(ctx, next) {
      const started = performance.now();
      const pending = next(ctx);
      if (pending === undefined) return;
      return new Promise((resolve, reject) => {
        let expired = false;
        const expire = (): void => {
          // A COMMIT that fails may lead to a retry, which the deadline does apply to.
          if (ctx.outcome.inDoubt) timer = setTimeout(expire, 10);
          if (!ctx.outcome.interruptible) return;
          const error = new ServiceUnavailableError(`The request took longer than ${limit} ms.`, { code: 'TIMEOUT' });
          expired = true;
          ctx.timeOut(error);
          reject(error);
        };
        let timer = setTimeout(expire, Math.max(1, Math.ceil(limit - (performance.now() - started))));
        pending.then(
          () => {
            clearTimeout(timer);
            resolve();
          },
          (error: unknown) => {
            clearTimeout(timer);
            if (expired) logLateFailure(ctx, error);
            else reject(error);
          },
        );
      });
    },
  };
}
