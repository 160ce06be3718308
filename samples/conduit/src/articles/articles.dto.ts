import { Type } from 'class-transformer';
import {
  ArrayMaxSize,
  IsArray,
  IsBoolean,
  IsDate,
  IsInt,
  IsOptional,
  IsString,
  Max,
  Min,
  ValidateNested,
} from 'class-validator';
import { PartialType } from 'holdfast';
import { Describe } from 'holdfast/openapi';
import { IsText } from '../common/text';
import { Profile } from '../profiles/profiles.dto';

export class NewArticle {
  @Describe({ example: 'Knots for beginners' })
  @IsText(1, 200)
  title!: string;

  @Describe({ example: 'Three knots that hold' })
  @IsText(1, 1000)
  description!: string;

  @Describe({ example: 'Start with the bowline.' })
  @IsText(1, 100_000)
  body!: string;

  @Describe({ example: ['rope', 'sailing'] })
  @IsArray()
  @ArrayMaxSize(20)
  @IsText(0, 50, { each: true })
  tagList: string[] = [];
}

/** `PartialType` drops the default, so an update without `tagList` keeps the tags. */
export class ArticleChanges extends PartialType(NewArticle) {}

export class CreateArticleRequest {
  @ValidateNested() article!: NewArticle;
}

export class UpdateArticleRequest {
  @ValidateNested() article!: ArticleChanges;
}

export class Paging {
  @IsInt() @Min(0) offset: number = 0;
  @IsInt() @Min(1) @Max(1000) limit: number = 20;
}

export class ArticleSearch extends Paging {
  @IsOptional() @IsString() tag?: string;
  @IsOptional() @IsString() author?: string;
  @IsOptional() @IsString() favorited?: string;
}

/** An article in a list, which has no body. */
export class ArticlePreview {
  @IsString() slug!: string;
  @IsString() title!: string;
  @IsString() description!: string;
  @IsString({ each: true }) tagList!: string[];
  @IsDate() createdAt!: Date;
  @IsDate() updatedAt!: Date;
  @IsBoolean() favorited!: boolean;
  @IsInt() favoritesCount!: number;
  @ValidateNested() author!: Profile;
}

export class Article extends ArticlePreview {
  @IsString() body!: string;
}

export class ArticleResponse {
  @ValidateNested() article!: Article;
}

export class ArticlesResponse {
  @Type(() => ArticlePreview) articles!: ArticlePreview[];
  @IsInt() articlesCount!: number;
}
