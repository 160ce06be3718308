import { IsInt, IsOptional, Matches, Max, Min } from 'class-validator';
import { applyDecorators } from 'holdfast';

const Integer = (least: number) => applyDecorators(IsInt(), Min(least), Max(2 ** 31 - 1));
const TransferId = () => Matches(/^[\w-]{1,64}$/);

export class AccountPath {
  @Integer(1) id!: number;
}

export class NewAccount {
  /** In cents. */
  @Integer(0) balance: number = 0;
}

export class TransferPath {
  @TransferId() id!: string;
}

export class NewTransfer {
  /** The server makes an id, unless the caller wants to name the transfer. */
  @IsOptional() @TransferId() id?: string;
  @Integer(1) source!: number;
  @Integer(1) target!: number;
  /** In cents. */
  @Integer(1) amount!: number;
}

export class Transfer extends TransferPath {
  @Integer(1) source!: number;
  @Integer(1) target!: number;
  /** In cents. */
  @Integer(1) amount!: number;
}

export class Account extends AccountPath {
  /** In cents. */
  @IsInt() balance!: number;
}
