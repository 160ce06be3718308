import { Module } from 'holdfast';
import { ConfigModule } from '../config/config.module';
import { TokenAuthenticator, tokenAuthenticator } from './token.authenticator';
import { Tokens } from './tokens';
import { UsersController } from './users.controller';
import { UsersService } from './users.service';

@Module({
  imports: [ConfigModule],
  controllers: [UsersController],
  providers: [
    UsersService,
    Tokens,
    { provide: TokenAuthenticator, useFactory: tokenAuthenticator, inject: [Tokens, UsersService] },
  ],
  exports: [TokenAuthenticator],
})
export class UsersModule {}
