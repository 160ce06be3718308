import type { Generated, Kysely } from 'kysely';

/** The tables as the migrations leave them. Times are ISO text, which both databases give back unchanged. */
export interface Tables {
  users: { id: string; username: string; email: string; password_hash: string; bio: string; image: string };
  follows: { follower_id: string; followed_id: string };
  articles: {
    id: Generated<number>;
    slug: string;
    author_id: string;
    title: string;
    description: string;
    body: string;
    created_at: string;
    updated_at: string;
  };
  article_tags: { article_id: number; tag: string };
  favorites: { article_id: number; user_id: string };
  comments: { id: Generated<number>; article_id: number; author_id: string; body: string; created_at: string };
}

export type Db = Kysely<Tables>;
