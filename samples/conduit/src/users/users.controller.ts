import {
  Auth,
  Body,
  Controller,
  Get,
  HttpCode,
  Name,
  Post,
  Put,
  RateLimit,
  Res,
  Returns,
  Urls,
  User,
  type ResponseBuffer,
} from 'holdfast';
import { Describe } from 'holdfast/openapi';
import { Refuses } from '../common/errors';
import { Tokens } from './tokens';
import { LoginRequest, RegisterRequest, UpdateUserRequest, UserResponse } from './users.dto';
import { UsersService, type Account } from './users.service';

@Controller()
@Describe({ tags: ['User and Authentication'] })
export class UsersController {
  constructor(
    private readonly users: UsersService,
    private readonly tokens: Tokens,
    private readonly urls: Urls,
  ) {}

  @Post('/users')
  @Name('users')
  @Auth('none')
  @Returns(UserResponse)
  @Refuses(422)
  @Describe({ summary: 'Register' })
  async register(@Body() { user }: RegisterRequest, @Res() response: ResponseBuffer): Promise<UserResponse> {
    const account = await this.users.register(user);
    response.header('location', this.urls.reverse('profile', { username: account.username }));
    return this.#withToken(account);
  }

  @Post('/users/login')
  @HttpCode(200)
  @Auth('none')
  @RateLimit({ limit: 10, window: 60_000 })
  @Returns(UserResponse)
  @Refuses(401, 422, 429)
  @Describe({ summary: 'Log in' })
  async login(@Body() { user }: LoginRequest): Promise<UserResponse> {
    return this.#withToken(await this.users.login(user));
  }

  @Get('/user')
  @Returns(UserResponse)
  @Refuses(401)
  @Describe({ summary: 'Show your account' })
  current(@User() me: Account): UserResponse {
    return this.#withToken(me);
  }

  @Put('/user')
  @Returns(UserResponse)
  @Refuses(401, 422)
  @Describe({ summary: 'Change your account' })
  async update(@User() me: Account, @Body() { user }: UpdateUserRequest): Promise<UserResponse> {
    return this.#withToken(await this.users.update(me, user));
  }

  #withToken(account: Account): UserResponse {
    return { user: { ...account, token: this.tokens.issue(account.id) } };
  }
}
