import type { Class } from '../modules/annotation';
import type { Authenticator, AuthLevel, Authorizer } from '../pipeline/settings';
import type { RouteDecorator } from '../routing/controller';
import { setting } from '../routing/settings';

/**
 * Whether a route needs a user. `'optional'` goes on without one, and `'none'` does not look for one.
 *
 * @example
 * @Get('/me') @Auth() me(@User() user: Account) {}
 */
export function Auth(level: AuthLevel | false = 'required'): RouteDecorator {
  return setting('auth', level);
}

/**
 * Chooses how the user is found. It takes effect where `@Auth` or `@Authorize` asks for one.
 *
 * @example
 * @UseAuthenticator(bearerAuth({ verify: (token) => accounts.get(token) }))
 */
export function UseAuthenticator(authenticator: Authenticator | Class<Authenticator> | false): RouteDecorator {
  return setting('authenticator', authenticator);
}

/**
 * Answers 403 unless `rule` gives `true`. It implies `@Auth()`. Rules add up, and `false` drops the inherited ones.
 *
 * @example
 * @Authorize((user: Account) => user.role === 'admin')
 */
export function Authorize<User>(rule: Authorizer<User> | false): RouteDecorator {
  return setting('authorize', rule);
}
