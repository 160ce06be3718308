import { bearerAuth, type Authenticator, type Context } from 'holdfast';
import type { Tokens } from './tokens';
import type { UsersService } from './users.service';

/** Routes name this class. `UsersModule` provides it by the factory below, which can use other providers. */
export abstract class TokenAuthenticator implements Authenticator {
  /** For the OpenAPI document, which is made without running a factory. */
  static readonly securitySchemes = {
    token: { type: 'apiKey', in: 'header', name: 'Authorization', description: "'Token ', then the token." },
  };

  abstract authenticate(ctx: Context): unknown;
}

/** Reads `Authorization: Token …`. The account that it finds is what `@User()` gives a handler. */
export function tokenAuthenticator(tokens: Tokens, users: UsersService): Authenticator {
  return bearerAuth({
    scheme: 'Token',
    verify(token) {
      const id = tokens.verify(token);
      return id === undefined ? undefined : users.find(id);
    },
  });
}
