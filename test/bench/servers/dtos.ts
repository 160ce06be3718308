// Shared by the three frameworks that read class-validator's decorators.
import { Expose, Type } from 'class-transformer';
import {
  IsArray,
  IsBoolean,
  IsEmail,
  IsInt,
  IsNumber,
  IsString,
  Min,
  MinLength,
  ValidateNested,
} from 'class-validator';

export class Line {
  @IsString() @MinLength(1) sku!: string;
  @IsInt() @Min(1) quantity!: number;
  @IsNumber() @Min(0) price!: number;
}

export class Order {
  @IsEmail() email!: string;
  @IsArray() @ValidateNested({ each: true }) @Type(() => Line) lines!: Line[];
}

export class UserView {
  @Expose() @IsInt() id!: number;
  @Expose() @IsString() name!: string;
  @Expose() @IsString() email!: string;
  @Expose() @IsBoolean() active!: boolean;
}
