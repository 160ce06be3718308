import { ForbiddenError, Injectable, NotFoundError } from 'holdfast';
import { Kysely } from 'kysely';
import { ArticlesReader } from '../articles/articles.reader';
import type { Tables } from '../database/tables';
import { profileColumns, toProfile, type ProfileRow } from '../profiles/profile-columns';
import type { Account } from '../users/users.service';
import type { Comment, CommentPath, NewComment } from './comments.dto';

@Injectable()
export class CommentsService {
  constructor(
    private readonly db: Kysely<Tables>,
    private readonly articles: ArticlesReader,
  ) {}

  async list(slug: string, viewer: Account | undefined): Promise<Comment[]> {
    const article = await this.articles.find(slug);
    const rows = await this.#select(viewer)
      .where('article_id', '=', article.id)
      .orderBy('comments.id', 'desc')
      .execute();
    return rows.map(toComment);
  }

  async create(slug: string, { body }: NewComment, me: Account): Promise<Comment> {
    const article = await this.articles.find(slug);
    const { id } = await this.db
      .insertInto('comments')
      .values({ article_id: article.id, author_id: me.id, body, created_at: new Date().toISOString() })
      .returning('id')
      .executeTakeFirstOrThrow();
    return toComment(await this.#select(me).where('comments.id', '=', id).executeTakeFirstOrThrow());
  }

  async remove({ slug, id }: CommentPath, me: Account): Promise<void> {
    const article = await this.articles.find(slug);
    const { db } = this;
    const comment = await db
      .selectFrom('comments')
      .select('author_id')
      .where('id', '=', id)
      .where('article_id', '=', article.id)
      .executeTakeFirstOrThrow(() => new NotFoundError('No such comment'));
    if (comment.author_id !== me.id) throw new ForbiddenError('Only its author can delete a comment');
    await db.deleteFrom('comments').where('id', '=', id).execute();
  }

  #select(viewer: Account | undefined) {
    return this.db
      .selectFrom('comments')
      .innerJoin('users', 'users.id', 'author_id')
      .select(['comments.id', 'body', 'created_at', ...profileColumns(viewer)]);
  }
}

/** A comment cannot be edited, so it was last updated when it was made. */
function toComment(row: { id: number; body: string; created_at: string } & ProfileRow): Comment {
  const createdAt = new Date(row.created_at);
  return { id: row.id, body: row.body, createdAt, updatedAt: createdAt, author: toProfile(row) };
}
