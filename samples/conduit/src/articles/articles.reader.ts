import { Injectable, NotFoundError } from 'holdfast';
import { Kysely, expressionBuilder, type Expression, type SqlBool } from 'kysely';
import type { Tables } from '../database/tables';
import { profileColumns, toProfile } from '../profiles/profile-columns';
import type { Account } from '../users/users.service';
import type { Article, ArticlePreview, ArticleSearch, ArticlesResponse, Paging } from './articles.dto';

type Filter = Expression<SqlBool>;

const eb = expressionBuilder<Tables, 'articles'>();

/** Reads articles as one viewer sees them. A page takes three queries, however long it is. */
@Injectable()
export class ArticlesReader {
  constructor(private readonly db: Kysely<Tables>) {}

  /** The stored row, for those who need the article's id or author. */
  find(slug: string) {
    return this.db
      .selectFrom('articles')
      .selectAll()
      .where('slug', '=', slug)
      .executeTakeFirstOrThrow(() => new NotFoundError('No such article'));
  }

  async get(slug: string, viewer: Account | undefined): Promise<Article> {
    const { id, body } = await this.find(slug);
    const [preview] = await this.#previews(eb('articles.id', '=', id), { offset: 0, limit: 1 }, viewer);
    if (!preview) throw new NotFoundError('No such article');
    return { ...preview, body };
  }

  search({ tag, author, favorited, ...paging }: ArticleSearch, viewer: Account | undefined): Promise<ArticlesResponse> {
    const userNamed = (username: string) => eb.selectFrom('users').select('users.id').where('username', '=', username);
    const filters: Filter[] = [];
    if (author) filters.push(eb('author_id', 'in', userNamed(author)));
    if (tag) {
      const tagged = eb.selectFrom('article_tags').select('article_id').where('tag', '=', tag);
      filters.push(eb('articles.id', 'in', tagged));
    }
    if (favorited) {
      const liked = eb.selectFrom('favorites').select('article_id').where('user_id', 'in', userNamed(favorited));
      filters.push(eb('articles.id', 'in', liked));
    }
    return this.#page(eb.and(filters), paging, viewer);
  }

  feed(paging: Paging, me: Account): Promise<ArticlesResponse> {
    const followed = eb.selectFrom('follows').select('followed_id').where('follower_id', '=', me.id);
    return this.#page(eb('author_id', 'in', followed), paging, me);
  }

  async #page(filter: Filter, paging: Paging, viewer: Account | undefined): Promise<ArticlesResponse> {
    const { count } = await this.db
      .selectFrom('articles')
      .select(eb.fn.countAll().as('count'))
      .where(filter)
      .executeTakeFirstOrThrow();
    return { articles: await this.#previews(filter, paging, viewer), articlesCount: Number(count) };
  }

  async #previews(filter: Filter, { offset, limit }: Paging, viewer: Account | undefined): Promise<ArticlePreview[]> {
    const favorites = eb.selectFrom('favorites').whereRef('article_id', '=', 'articles.id');
    const rows = await this.db
      .selectFrom('articles')
      .innerJoin('users', 'users.id', 'author_id')
      .select(['articles.id', 'slug', 'title', 'description', 'created_at', 'updated_at', ...profileColumns(viewer)])
      .select(favorites.select(eb.fn.countAll().as('count')).as('favorites'))
      .select(eb.exists(favorites.select('user_id').where('user_id', '=', viewer?.id ?? '')).as('favorited'))
      .where(filter)
      .orderBy('articles.id', 'desc')
      .limit(limit)
      .offset(offset)
      .execute();
    if (rows.length === 0) return [];

    const ids = rows.map((row) => row.id);
    const tags = await this.db.selectFrom('article_tags').selectAll().where('article_id', 'in', ids).execute();
    const tagsOf = new Map(ids.map((id) => [id, [] as string[]]));
    for (const { article_id, tag } of tags) tagsOf.get(article_id)?.push(tag);

    return rows.map((row) => ({
      slug: row.slug,
      title: row.title,
      description: row.description,
      tagList: tagsOf.get(row.id)?.sort() ?? [],
      createdAt: new Date(row.created_at),
      updatedAt: new Date(row.updated_at),
      favorited: Boolean(row.favorited),
      favoritesCount: Number(row.favorites),
      author: toProfile(row),
    }));
  }
}
