import { IsBoolean, IsString, ValidateNested } from 'class-validator';

export class Profile {
  @IsString() username!: string;
  @IsString() bio!: string;
  @IsString() image!: string;
  @IsBoolean() following!: boolean;
}

export class ProfileResponse {
  @ValidateNested() profile!: Profile;
}
