// The same app as src/, written for a compiler that emits no decorator metadata.
import { Body, Controller, createApp, Get, Inject, Injectable, Module, Name, Param, Post, Urls } from 'holdfast';
import { IsEmail, IsInt, IsString } from 'class-validator';

class NewUser {
  @IsEmail() email!: string;
  @IsString() role: string = 'reader';
  @IsInt() age!: number;
}

@Injectable()
class Users {
  find(id: number) {
    return { id };
  }
}

@Controller('/users')
class UsersController {
  constructor(
    @Inject(Users) private readonly users: Users,
    @Inject(Urls) private readonly urls: Urls,
  ) {}

  @Get('/:id')
  @Name('user')
  get(@Param('id', { type: Number }) id: number) {
    return { ...this.users.find(id), url: this.urls.reverse('user', { id }) };
  }

  @Post()
  create(@Body({ type: NewUser }) user: NewUser) {
    return user;
  }
}

@Module({ controllers: [UsersController], providers: [Users] })
class AppModule {}

void createApp(AppModule, { logger: false }).then(async (app) => {
  console.log(await app.listen({ port: 0, host: '127.0.0.1' }));
});
