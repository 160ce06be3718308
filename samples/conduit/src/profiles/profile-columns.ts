import { expressionBuilder, type SqlBool } from 'kysely';
import type { Tables } from '../database/tables';
import type { Account } from '../users/users.service';
import type { Profile } from './profiles.dto';

/** SQLite's booleans are 0 and 1. */
export type ProfileRow = Omit<Profile, 'following'> & { following: SqlBool };

/** What a query that includes `users` selects for a profile, as `viewer` sees it. */
export function profileColumns(viewer: Account | undefined) {
  const eb = expressionBuilder<Tables, 'users'>();
  const follow = eb
    .selectFrom('follows')
    .select('follower_id')
    .whereRef('followed_id', '=', 'users.id')
    .where('follower_id', '=', viewer?.id ?? '');
  return ['users.username', 'users.bio', 'users.image', eb.exists(follow).as('following')] as const;
}

export function toProfile(row: ProfileRow): Profile {
  return { username: row.username, bio: row.bio, image: row.image, following: Boolean(row.following) };
}
