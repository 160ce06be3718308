import { Module } from 'holdfast';
import { ArticlesController } from './articles.controller';
import { ArticlesReader } from './articles.reader';
import { ArticlesService } from './articles.service';
import { FavoritesController } from './favorites.controller';

@Module({
  controllers: [ArticlesController, FavoritesController],
  providers: [ArticlesReader, ArticlesService],
  exports: [ArticlesReader],
})
export class ArticlesModule {}
