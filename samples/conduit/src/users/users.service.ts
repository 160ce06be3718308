import { randomUUID } from 'node:crypto';
import { Injectable, Transactions, UnauthorizedError, UnprocessableEntityError } from 'holdfast';
import { Kysely } from 'kysely';
import type { Tables } from '../database/tables';
import { hashPassword, verifyPassword } from './passwords';
import type { Credentials, NewUser, UserChanges } from './users.dto';

/** The user behind a request. */
export type Account = Omit<Tables['users'], 'password_hash'>;

const ACCOUNT = ['id', 'username', 'email', 'bio', 'image'] as const;

/**
 * Other writes are made transactional on their route. These open their own transaction with `run`, after the slow
 * password hash, so that no connection is held meanwhile.
 */
@Injectable()
export class UsersService {
  constructor(
    private readonly db: Kysely<Tables>,
    private readonly transactions: Transactions,
  ) {}

  find(id: string): Promise<Account | undefined> {
    return this.db.selectFrom('users').select(ACCOUNT).where('id', '=', id).executeTakeFirst();
  }

  async register({ username, email, password }: NewUser): Promise<Account> {
    const row = { id: randomUUID(), username, email, password_hash: await hashPassword(password), bio: '', image: '' };
    return this.transactions.run(() =>
      this.db.insertInto('users').values(row).returning(ACCOUNT).executeTakeFirstOrThrow(),
    );
  }

  async login({ email, password }: Credentials): Promise<Account> {
    const row = await this.db.selectFrom('users').selectAll().where('email', '=', email).executeTakeFirst();
    const matches = await verifyPassword(password, row?.password_hash);
    if (!row || !matches) throw new UnauthorizedError('email or password is invalid');
    return row;
  }

  async update({ id }: Account, { username, email, password, bio, image }: UserChanges): Promise<Account> {
    // Kysely leaves a column alone when its value is `undefined`.
    const changes = {
      username,
      email,
      password_hash: password ? await hashPassword(password) : undefined,
      bio: bio === null ? '' : bio,
      image: image === null ? '' : image,
    };
    if (Object.values(changes).every((value) => value === undefined)) {
      throw new UnprocessableEntityError('user must have at least one field to change');
    }
    return this.transactions.run(() =>
      this.db.updateTable('users').set(changes).where('id', '=', id).returning(ACCOUNT).executeTakeFirstOrThrow(),
    );
  }
}
