import { IsIn, Length, MaxLength } from 'class-validator';
import {
  Auth,
  Body,
  BodyLimit,
  Context,
  Controller,
  Ctx,
  ForbiddenError,
  Get,
  Header,
  Name,
  NotFoundError,
  Param,
  Post,
  Render,
  Res,
  ResponseBuffer,
  Sse,
  Upload,
  UploadedFile,
  Urls,
  User,
  type ServerSentEvent,
} from 'holdfast';
import { Session } from 'holdfast/web';
import type { Member } from '../accounts/accounts';
import { Form, Tidy } from '../pages/form';
import { leaveNotice, takeNotice } from '../pages/notice';
import { Board } from './board';
import { readPicture } from './picture';

class NewNote {
  @Tidy() @Length(1, 60, { message: 'Give it a title of up to 60 characters.' }) title!: string;
  @Tidy() @MaxLength(1000, { message: 'Keep it to 1,000 characters.' }) text: string = '';
  @IsIn(['yellow', 'green', 'blue', 'pink'], { message: 'Choose one of the colours.' }) colour: string = 'yellow';
}

@Controller()
@Auth()
export class NotesController {
  constructor(
    private readonly board: Board,
    private readonly urls: Urls,
  ) {}

  @Get('/')
  @Name('board')
  @Header('cache-control', 'no-store')
  @Render('board')
  page(@User() user: Member, @Session() session: Session): object {
    return { ...this.list(user), notice: takeNotice(session) };
  }

  /** The notes alone, which an open page fetches when it hears of a change. */
  @Get('/notes')
  @Name('notes')
  @Header('cache-control', 'no-store')
  @Render('notes')
  list(@User() user: Member): object {
    return { user, notes: this.board.list(), version: this.board.version };
  }

  /** It tells only that something changed, so a stream that outlives its sign-in gives no note away. */
  @Sse('/changes')
  @Name('changes')
  async *changes(@Ctx() ctx: Context): AsyncIterable<ServerSentEvent> {
    for await (const version of this.board.versions(ctx.signal)) yield { data: version };
  }

  @Post('/notes')
  @Form('compose')
  // Well above a picture's limit, so that a photo that is too large gets the form back with what was typed.
  @BodyLimit(20_000_000)
  async add(
    @Body() form: NewNote,
    @UploadedFile('picture') upload: Upload | undefined,
    @User() user: Member,
    @Session() session: Session,
    @Res() response: ResponseBuffer,
  ): Promise<void> {
    const { title, text, colour } = form;
    this.board.add({ title, text, colour, author: user.name, picture: upload && (await readPicture(upload)) });
    leaveNotice(session, 'Your note is pinned.');
    response.redirect(this.urls.reverse('board'), 303);
  }

  @Get('/notes/:id/picture')
  @Name('picture')
  @Header('cache-control', 'private, max-age=86400')
  picture(@Param('id') id: string, @Res() response: ResponseBuffer): Buffer {
    const { picture } = this.board.get(id);
    if (picture === undefined) throw new NotFoundError('The note has no picture.');
    response.header('content-type', picture.type);
    return picture.bytes;
  }

  @Post('/notes/:id/remove')
  @Name('remove')
  remove(@Param('id') id: string, @User() user: Member, @Res() response: ResponseBuffer): void {
    if (this.board.get(id).author !== user.name) throw new ForbiddenError('Only its author can take a note down.');
    this.board.remove(id);
    response.redirect(this.urls.reverse('board'), 303);
  }
}
