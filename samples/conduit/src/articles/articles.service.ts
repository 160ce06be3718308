import { randomBytes } from 'node:crypto';
import { ForbiddenError, Injectable } from 'holdfast';
import { Kysely } from 'kysely';
import type { Tables } from '../database/tables';
import type { Account } from '../users/users.service';
import type { Article, ArticleChanges, NewArticle } from './articles.dto';
import { ArticlesReader } from './articles.reader';

/** Changes articles. It never begins or commits: its queries run in the transaction of the route that called it. */
@Injectable()
export class ArticlesService {
  constructor(
    private readonly db: Kysely<Tables>,
    private readonly reader: ArticlesReader,
  ) {}

  async create({ tagList, ...text }: NewArticle, me: Account): Promise<Article> {
    const now = new Date().toISOString();
    const { id, slug } = await this.db
      .insertInto('articles')
      .values({ ...text, slug: slugFor(text.title), author_id: me.id, created_at: now, updated_at: now })
      .returning(['id', 'slug'])
      .executeTakeFirstOrThrow();
    await this.#setTags(id, tagList);
    return this.reader.get(slug, me);
  }

  async update(oldSlug: string, { tagList, ...text }: ArticleChanges, me: Account): Promise<Article> {
    const { id, title } = await this.#findOwn(oldSlug, me);
    const slug = text.title === undefined || text.title === title ? oldSlug : slugFor(text.title);
    await this.db
      .updateTable('articles')
      .set({ ...text, slug, updated_at: new Date().toISOString() })
      .where('id', '=', id)
      .execute();
    if (tagList) await this.#setTags(id, tagList);
    return this.reader.get(slug, me);
  }

  /** Its tags, favorites and comments go with it, by their foreign keys. */
  async remove(slug: string, me: Account): Promise<void> {
    const { id } = await this.#findOwn(slug, me);
    await this.db.deleteFrom('articles').where('id', '=', id).execute();
  }

  async favorite(slug: string, me: Account): Promise<Article> {
    const { id } = await this.reader.find(slug);
    await this.db
      .insertInto('favorites')
      .values({ article_id: id, user_id: me.id })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
    return this.reader.get(slug, me);
  }

  async unfavorite(slug: string, me: Account): Promise<Article> {
    const { id } = await this.reader.find(slug);
    await this.db.deleteFrom('favorites').where('article_id', '=', id).where('user_id', '=', me.id).execute();
    return this.reader.get(slug, me);
  }

  async #findOwn(slug: string, me: Account) {
    const article = await this.reader.find(slug);
    if (article.author_id !== me.id) throw new ForbiddenError('Only its author can change an article');
    return article;
  }

  async #setTags(articleId: number, tagList: string[]): Promise<void> {
    const { db } = this;
    const tags = new Set(tagList.map((tag) => tag.trim()).filter((tag) => tag !== ''));
    const rows = [...tags].map((tag) => ({ article_id: articleId, tag }));
    await db.deleteFrom('article_tags').where('article_id', '=', articleId).execute();
    if (rows.length > 0) await db.insertInto('article_tags').values(rows).execute();
  }
}

/** The random end lets articles share a title, and keeps one called "Feed" away from `/articles/feed`. */
function slugFor(title: string): string {
  const words = title.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
  return [...words.slice(0, 10), randomBytes(5).toString('hex')].join('-');
}
