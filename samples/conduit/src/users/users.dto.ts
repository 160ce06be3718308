import { Transform } from 'class-transformer';
import { IsEmail, IsOptional, IsString, Length, Matches, ValidateNested } from 'class-validator';
import { PartialType, PickType } from 'holdfast';
import { Describe } from 'holdfast/openapi';
import { IsText } from '../common/text';

/** Phones capitalise an address, and add a space after it. */
const AsTypedEmail = () => Transform(({ value }) => (typeof value === 'string' ? value.trim().toLowerCase() : value));

export class NewUser {
  @Describe({ example: 'reader' })
  @IsText(1, 50)
  @Matches(/^[\p{L}\p{N}_][^\p{C}]*$/u, { message: 'username must start with a letter or a digit, and be printable' })
  username!: string;

  @Describe({ example: 'reader@example.com' })
  @AsTypedEmail()
  @IsText(1, 254)
  @IsEmail()
  email!: string;

  @IsString()
  @Length(8, 200)
  @Describe({ example: 'change me soon' })
  password!: string;
}

export class Credentials {
  @Describe({ example: 'reader@example.com' })
  @AsTypedEmail()
  @IsText(1, 254)
  email!: string;

  @IsString()
  @Length(1, 200)
  @Describe({ example: 'change me soon' })
  password!: string;
}

class Identity extends PickType(NewUser, ['username', 'email']) {}

export class UserChanges extends PartialType(Identity) {
  // A settings form sends its password field even when it was left blank.
  @Transform(({ value }) => (value === '' ? undefined : value))
  @IsOptional()
  @IsString()
  @Length(8, 200)
  @Describe({ example: 'change me soon' })
  password?: string | null;

  @IsOptional()
  @IsText(0, 2000)
  @Describe({ example: 'I read about boats.' })
  bio?: string | null;

  @IsOptional()
  @IsText(0, 2000)
  @Describe({ example: 'https://example.com/reader.png' })
  image?: string | null;
}

export class RegisterRequest {
  @ValidateNested() user!: NewUser;
}

export class LoginRequest {
  @ValidateNested() user!: Credentials;
}

export class UpdateUserRequest {
  @ValidateNested() user!: UserChanges;
}

/** With `@Returns`, only these fields leave, whatever else the handler's value holds. */
class UserWithToken {
  @IsString() email!: string;
  @IsString() token!: string;
  @IsString() username!: string;
  @IsString() bio!: string;
  @IsString() image!: string;
}

export class UserResponse {
  @ValidateNested() user!: UserWithToken;
}
