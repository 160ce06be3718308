import {
  Auth,
  Body,
  Controller,
  Delete,
  Get,
  HttpCode,
  Name,
  Param,
  Post,
  Put,
  Query,
  Res,
  Returns,
  Transactional,
  Urls,
  User,
  type ResponseBuffer,
} from 'holdfast';
import { Describe } from 'holdfast/openapi';
import { Refuses } from '../common/errors';
import type { Account } from '../users/users.service';
import {
  ArticleResponse,
  ArticleSearch,
  ArticlesResponse,
  CreateArticleRequest,
  Paging,
  UpdateArticleRequest,
} from './articles.dto';
import { ArticlesReader } from './articles.reader';
import { ArticlesService } from './articles.service';

@Controller('/articles')
@Describe({ tags: ['Articles'] })
export class ArticlesController {
  constructor(
    private readonly reader: ArticlesReader,
    private readonly articles: ArticlesService,
    private readonly urls: Urls,
  ) {}

  @Get()
  @Auth('optional')
  @Returns(ArticlesResponse)
  @Refuses(422)
  @Describe({ summary: 'List articles, newest first' })
  list(@Query() search: ArticleSearch, @User() viewer?: Account): Promise<ArticlesResponse> {
    return this.reader.search(search, viewer);
  }

  @Get('/feed')
  @Returns(ArticlesResponse)
  @Refuses(401, 422)
  @Describe({ summary: 'List the articles of those you follow, newest first' })
  feed(@Query() paging: Paging, @User() me: Account): Promise<ArticlesResponse> {
    return this.reader.feed(paging, me);
  }

  @Get('/:slug')
  @Name('article')
  @Auth('optional')
  @Returns(ArticleResponse)
  @Refuses(404)
  @Describe({ summary: 'Show an article' })
  async get(@Param('slug') slug: string, @User() viewer?: Account): Promise<ArticleResponse> {
    return { article: await this.reader.get(slug, viewer) };
  }

  /** The 201 and its `Location` are held back until the article and its tags have been committed. */
  @Post()
  @Transactional()
  @Returns(ArticleResponse)
  @Refuses(401, 422)
  @Describe({ summary: 'Publish an article' })
  async create(
    @Body() body: CreateArticleRequest,
    @User() me: Account,
    @Res() response: ResponseBuffer,
  ): Promise<ArticleResponse> {
    const article = await this.articles.create(body.article, me);
    response.header('location', this.urls.reverse('article', { slug: article.slug }));
    return { article };
  }

  @Put('/:slug')
  @Transactional()
  @Returns(ArticleResponse)
  @Refuses(401, 403, 404, 422)
  @Describe({ summary: 'Change your article', description: 'A new title gives it a new slug.' })
  async update(
    @Param('slug') slug: string,
    @Body() body: UpdateArticleRequest,
    @User() me: Account,
  ): Promise<ArticleResponse> {
    return { article: await this.articles.update(slug, body.article, me) };
  }

  @Delete('/:slug')
  @HttpCode(204)
  @Transactional()
  @Refuses(401, 403, 404)
  @Describe({ summary: 'Delete your article, with its comments' })
  remove(@Param('slug') slug: string, @User() me: Account): Promise<void> {
    return this.articles.remove(slug, me);
  }
}
