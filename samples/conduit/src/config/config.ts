import { IsInt, IsOptional, IsString, Matches, Max, Min, MinLength } from 'class-validator';
import { Env } from 'holdfast';

/** Filled from the environment. A bad value stops start-up, with the name of its variable. */
export class Config {
  @Env('PORT')
  @IsInt()
  @Min(0)
  @Max(65_535)
  port: number = 3000;

  @Env('HOST')
  @IsString()
  host: string = 'localhost';

  /** Where the SQLite file and the generated token key are kept. */
  @Env('DATA_DIR')
  @IsString()
  dataDir: string = '.data/conduit';

  @Env('DATABASE_URL')
  @IsOptional()
  @Matches(/^postgres(ql)?:\/\//, { message: 'must start with postgres://' })
  databaseUrl?: string;

  @Env('TOKEN_KEY')
  @IsOptional()
  @MinLength(32)
  tokenKey?: string;
}
