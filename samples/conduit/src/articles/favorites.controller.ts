import { Controller, Delete, HttpCode, Param, Post, Returns, Transactional, User } from 'holdfast';
import { Describe } from 'holdfast/openapi';
import { Refuses } from '../common/errors';
import type { Account } from '../users/users.service';
import { ArticleResponse } from './articles.dto';
import { ArticlesService } from './articles.service';

/** A setting on the class, here the transaction, holds for each of its routes. */
@Controller('/articles/:slug/favorite')
@Transactional()
@Describe({ tags: ['Favorites'] })
export class FavoritesController {
  constructor(private readonly articles: ArticlesService) {}

  @Post()
  @HttpCode(200)
  @Returns(ArticleResponse)
  @Refuses(401, 404)
  @Describe({ summary: 'Add an article to your favorites' })
  async add(@Param('slug') slug: string, @User() me: Account): Promise<ArticleResponse> {
    return { article: await this.articles.favorite(slug, me) };
  }

  @Delete()
  @Returns(ArticleResponse)
  @Refuses(401, 404)
  @Describe({ summary: 'Take an article off your favorites' })
  async remove(@Param('slug') slug: string, @User() me: Account): Promise<ArticleResponse> {
    return { article: await this.articles.unfavorite(slug, me) };
  }
}
