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
import { CommentPath, CommentResponse, CommentsResponse, CreateCommentRequest } from './comments.dto';
import { CommentsService } from './comments.service';

@Controller('/articles/:slug/comments')
@Describe({ tags: ['Comments'] })
export class CommentsController {
  constructor(
    private readonly comments: CommentsService,
    private readonly urls: Urls,
  ) {}

  @Get()
  @Auth('optional')
  @Returns(CommentsResponse)
  @Refuses(404)
  @Describe({ summary: "List an article's comments, newest first" })
  async list(@Param('slug') slug: string, @User() viewer?: Account): Promise<CommentsResponse> {
    return { comments: await this.comments.list(slug, viewer) };
  }

  @Post()
  @HttpCode(200)
  @Transactional()
  @Returns(CommentResponse)
  @Refuses(401, 404, 422)
  @Describe({ summary: 'Comment on an article' })
  async create(
    @Param('slug') slug: string,
    @Body() body: CreateCommentRequest,
    @User() me: Account,
    @Res() response: ResponseBuffer,
  ): Promise<CommentResponse> {
    const comment = await this.comments.create(slug, body.comment, me);
    response.header('location', this.urls.reverse('comment', { slug, id: comment.id }));
    return { comment };
  }

  @Delete('/:id')
  @Name('comment')
  @HttpCode(204)
  @Transactional()
  @Refuses(401, 403, 404, 422)
  @Describe({ summary: 'Delete your comment' })
  remove(@Param() path: CommentPath, @User() me: Account): Promise<void> {
    return this.comments.remove(path, me);
  }
}
