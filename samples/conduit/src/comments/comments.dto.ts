import { Type } from 'class-transformer';
import { IsDate, IsInt, IsString, Max, Min, ValidateNested } from 'class-validator';
import { Describe } from 'holdfast/openapi';
import { IsText } from '../common/text';
import { Profile } from '../profiles/profiles.dto';

export class NewComment {
  @Describe({ example: 'The bowline held.' })
  @IsText(1, 10_000)
  body!: string;
}

export class CreateCommentRequest {
  @ValidateNested() comment!: NewComment;
}

export class CommentPath {
  @IsString() slug!: string;
  @IsInt() @Min(0) @Max(2 ** 31 - 1) id!: number;
}

export class Comment {
  @IsInt() id!: number;
  @IsDate() createdAt!: Date;
  @IsDate() updatedAt!: Date;
  @IsString() body!: string;
  @ValidateNested() author!: Profile;
}

export class CommentResponse {
  @ValidateNested() comment!: Comment;
}

export class CommentsResponse {
  @Type(() => Comment) comments!: Comment[];
}
