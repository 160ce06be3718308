import { Injectable, NotFoundError } from 'holdfast';
import { Kysely } from 'kysely';
import type { Tables } from '../database/tables';
import type { Account } from '../users/users.service';
import { profileColumns, toProfile } from './profile-columns';
import type { Profile } from './profiles.dto';

@Injectable()
export class ProfilesService {
  constructor(private readonly db: Kysely<Tables>) {}

  async get(username: string, viewer: Account | undefined): Promise<Profile> {
    return toProfile(await this.#find(username, viewer));
  }

  async follow(username: string, me: Account): Promise<Profile> {
    const user = await this.#find(username, me);
    await this.db
      .insertInto('follows')
      .values({ follower_id: me.id, followed_id: user.id })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
    return toProfile({ ...user, following: true });
  }

  async unfollow(username: string, me: Account): Promise<Profile> {
    const user = await this.#find(username, me);
    await this.db.deleteFrom('follows').where('follower_id', '=', me.id).where('followed_id', '=', user.id).execute();
    return toProfile({ ...user, following: false });
  }

  #find(username: string, viewer: Account | undefined) {
    return this.db
      .selectFrom('users')
      .select(['id', ...profileColumns(viewer)])
      .where('username', '=', username)
      .executeTakeFirstOrThrow(() => new NotFoundError('No such profile'));
  }
}
