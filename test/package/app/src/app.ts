import { Body, Controller, Get, Injectable, Module, Name, Param, Post, Urls } from 'holdfast';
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
    private readonly users: Users,
    private readonly urls: Urls,
  ) {}

  @Get('/:id')
  @Name('user')
  get(@Param('id') id: number) {
    return { ...this.users.find(id), url: this.urls.reverse('user', { id }) };
  }

  @Post()
  create(@Body() user: NewUser) {
    return user;
  }
}

@Module({ controllers: [UsersController], providers: [Users] })
export class AppModule {}
