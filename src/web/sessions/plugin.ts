import type { Plugin } from '../../app/plugin';
import { SessionStore } from '../../stores/session-store';
import { csrfInterceptor } from '../csrf';
import { CookieStorage } from './cookie-storage';
import { checking, saving } from './interceptors';
import { MANAGER, Sessions } from './manager';
import { DEFAULT_MAX_AGE, DEFAULT_NAME, sessionsProblems, type SessionsOptions } from './options';
import { ServerStorage } from './server-storage';

/**
 * Gives routes `@Session()` and `sessionAuth`, and protects them all from cross-site requests.
 *
 * @example
 * await createApp(AppModule, { plugins: [sessions({ keys: [config.sessionKey], store: 'server' })] });
 */
export function sessions(options: SessionsOptions): Plugin {
  const problems = sessionsProblems(options);
  const { csrf = true } = problems.length === 0 ? options : {};
  return {
    name: 'sessions',
    check: () => problems,
    providers: [
      { provide: Sessions, useFactory: (store: SessionStore) => managerOf(options, store), inject: [SessionStore] },
    ],
    outerInterceptors: csrf === false ? [saving] : [csrfInterceptor(csrf === true ? undefined : csrf), saving],
    interceptors: [checking],
    setup(host) {
      host.fastify.decorate(MANAGER, host.get(Sessions));
    },
  };
}

function managerOf(options: SessionsOptions, store: SessionStore): Sessions {
  const { name = DEFAULT_NAME, maxAge = DEFAULT_MAX_AGE, ...cookie } = options.cookie ?? {};
  const storage =
    options.store === 'server'
      ? new ServerStorage(options.keys, name, maxAge, store)
      : new CookieStorage(options.keys, name, maxAge);
  return new Sessions(storage, name, { ...cookie, maxAge });
}
