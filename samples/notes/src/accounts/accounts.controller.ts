import { IsBoolean, Length, Matches } from 'class-validator';
import { Body, Controller, Get, Name, Post, RateLimit, Render, Res, ResponseBuffer, Urls } from 'holdfast';
import { Session } from 'holdfast/web';
import { SIGN_IN } from '../pages/error-page';
import { fieldError, Form, Tidy } from '../pages/form';
import { leaveNotice, takeNotice } from '../pages/notice';
import { Accounts, type Member } from './accounts';

class Credentials {
  @Tidy() @Length(1, 24, { message: 'Enter your name.' }) name!: string;
  @Length(1, 200, { message: 'Enter your password.' }) password!: string;
  // A browser sends nothing for a box that is not ticked.
  @IsBoolean() remember: boolean = false;
}

class NewAccount {
  @Tidy()
  @Matches(/^[\p{L}\p{N}][\p{L}\p{M}\p{N} .'’-]{1,23}$/u, { message: 'Use 2 to 24 letters, digits or spaces.' })
  name!: string;

  @Length(8, 200, { message: 'Use 8 to 200 characters.' }) password!: string;
}

const REMEMBERED = 30 * 24 * 60 * 60 * 1000;
const TRIES = { limit: 10, window: 60_000, bucket: 'passwords' };

@Controller()
export class AccountsController {
  constructor(
    private readonly accounts: Accounts,
    private readonly urls: Urls,
  ) {}

  @Get(SIGN_IN)
  @Name('signIn')
  @Render('sign-in')
  signInPage(@Session() session: Session): object {
    return { notice: takeNotice(session) };
  }

  @Post(SIGN_IN)
  @Form('sign-in')
  @RateLimit(TRIES)
  async signIn(@Body() form: Credentials, @Session() session: Session, @Res() response: ResponseBuffer): Promise<void> {
    const member = await this.accounts.verify(form.name, form.password);
    if (member === undefined) throw fieldError('password', 'That name and password do not match.');
    this.#admit(member, form.remember, session, response);
  }

  @Get('/join')
  @Name('join')
  @Render('join')
  joinPage(): object {
    return {};
  }

  @Post('/join')
  @Form('join')
  @RateLimit(TRIES)
  async join(@Body() form: NewAccount, @Session() session: Session, @Res() response: ResponseBuffer): Promise<void> {
    const member = await this.accounts.add(form.name, form.password);
    if (member === undefined) throw fieldError('name', 'That name is taken.');
    this.#admit(member, false, session, response);
  }

  @Post('/sign-out')
  @Name('signOut')
  signOut(@Session() session: Session, @Res() response: ResponseBuffer): void {
    session.destroy();
    leaveNotice(session, 'You are signed out.');
    response.redirect(this.urls.reverse('signIn'), 303);
  }

  #admit(member: Member, remember: boolean, session: Session, response: ResponseBuffer): void {
    // Whoever knew the id from before must not share the sign-in.
    session.regenerate();
    session.cookie({ maxAge: remember ? REMEMBERED : false });
    session.set('user', member);
    leaveNotice(session, `Welcome, ${member.name}.`);
    response.redirect(this.urls.reverse('board'), 303);
  }
}
