import { Length, Matches } from 'class-validator';
import { Body, Controller, Get, Name, Post, RateLimit, Render, Res, ResponseBuffer, Urls } from 'holdfast';
import { Session } from 'holdfast/web';
import { SIGN_IN } from '../pages/error-page';
import { fieldError, Form, Tidy } from '../pages/form';
import { takeNotice } from '../pages/notice';
import { Accounts, type Member } from './accounts';

class Credentials {
  @Tidy() @Length(1, 24, { message: 'Enter your name.' }) name!: string;
  @Length(1, 200, { message: 'Enter your password.' }) password!: string;
}

class NewAccount {
  @Tidy()
  @Matches(/^[\p{L}\p{N}][\p{L}\p{M}\p{N} .'’-]{1,23}$/u, { message: 'Use 2 to 24 letters, digits or spaces.' })
  name!: string;

  @Length(8, 200, { message: 'Use 8 to 200 characters.' }) password!: string;
}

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
    this.#admit(member, session, response);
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
    this.#admit(member, session, response);
  }

  @Post('/sign-out')
  @Name('signOut')
  signOut(@Session() session: Session, @Res() response: ResponseBuffer): void {
    session.destroy();
    session.set('notice', 'You are signed out.');
    response.redirect(this.urls.reverse('signIn'), 303);
  }

  #admit(member: Member, session: Session, response: ResponseBuffer): void {
    // Whoever knew the id from before must not share the sign-in.
    session.regenerate();
    session.set('user', member);
    session.set('notice', `Welcome, ${member.name}.`);
    response.redirect(this.urls.reverse('board'), 303);
  }
}
