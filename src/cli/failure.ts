/** The work failed. Its message is for the user, and is printed without a stack. */
export class Failure extends Error {
  readonly exitCode: number = 1;
}

/** The command line or the config file is wrong, and nothing was done. */
export class UsageFailure extends Failure {
  override readonly exitCode = 2;
}
