import { IsInt, Matches, Max, Min } from 'class-validator';
import { applyDecorators } from 'holdfast';

const Integer = (least: number) => applyDecorators(IsInt(), Min(least), Max(2 ** 31 - 1));

export class AccountPath {
  @Integer(1) id!: number;
}

export class NewAccount {
  /** In cents. */
  @Integer(0) balance: number = 0;
}

export class TransferPath {
  /** Chosen by the client, so that a transfer whose answer was lost can be looked up or sent again. */
  @Matches(/^[\w-]{1,64}$/) id!: string;
}

export class Transfer extends TransferPath {
  @Integer(1) source!: number;
  @Integer(1) target!: number;
  /** In cents. */
  @Integer(1) amount!: number;
}
