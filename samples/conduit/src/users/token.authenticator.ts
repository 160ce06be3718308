import { bearerAuth } from 'holdfast';
import { Tokens } from './tokens';
import { UsersService } from './users.service';

/** Reads `Authorization: Token …`. The account that it finds is what `@User()` gives a handler. */
export const tokenAuthenticator = bearerAuth({
  scheme: 'Token',
  inject: [Tokens, UsersService],
  verify(token, _ctx, tokens, users) {
    const id = tokens.verify(token);
    return id === undefined ? undefined : users.find(id);
  },
});
