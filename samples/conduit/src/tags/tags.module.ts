import { Module } from 'holdfast';
import { TagsController } from './tags.controller';

@Module({ controllers: [TagsController] })
export class TagsModule {}
