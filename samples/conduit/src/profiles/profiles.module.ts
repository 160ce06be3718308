import { Module } from 'holdfast';
import { ProfilesController } from './profiles.controller';
import { ProfilesService } from './profiles.service';

@Module({ controllers: [ProfilesController], providers: [ProfilesService] })
export class ProfilesModule {}
