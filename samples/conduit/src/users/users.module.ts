import { Module } from 'holdfast';
import { ConfigModule } from '../config/config.module';
import { Tokens } from './tokens';
import { UsersController } from './users.controller';
import { UsersService } from './users.service';

@Module({
  imports: [ConfigModule],
  controllers: [UsersController],
  providers: [UsersService, Tokens],
  exports: [UsersService, Tokens],
})
export class UsersModule {}
