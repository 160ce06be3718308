import { IsInt, Validate, ValidatorConstraint } from 'class-validator';
import {
  Body,
  Context,
  Controller,
  Ctx,
  Encoded,
  Inject,
  Injectable,
  Page,
  Param,
  Post,
  Query,
  RawBody,
  UploadedFile,
  UploadedFiles,
  Upload,
  UseCodecs,
  User,
} from 'holdfast';
import { problemsOf } from '../../support/app';

class Keys {
  @IsInt() userId!: number;
}
@Injectable()
@ValidatorConstraint()
class NeedsRequest {
  constructor(readonly ctx: Context) {}
  validate() {
    return true;
  }
}
class Checked {
  @Validate(NeedsRequest) name!: string;
}

/** A controller whose one parameter has these decorators and this reflected type. */
function controllerWith(decorators: ParameterDecorator[], type: unknown, ...more: MethodDecorator[]) {
  @Controller('/users')
  class Users {
    get(_value: unknown) {}
  }
  const descriptor = Object.getOwnPropertyDescriptor(Users.prototype, 'get')!;
  if (type !== undefined) Reflect.defineMetadata('design:paramtypes', [type], Users.prototype, 'get');
  for (const decorate of decorators) decorate(Users.prototype, 'get', 0);
  for (const decorate of [Post('/:id'), ...more]) decorate(Users.prototype, 'get', descriptor);
  return Users;
}

describe('mistakes in arguments', () => {
  it.each<[string, string, ParameterDecorator[], unknown]>([
    ['UNKNOWN_PARAM', "Use @Param('id'), or rename the segment to ':userId'.", [Param('userId')], Number],
    ['UNKNOWN_PARAM', "@Encoded('q') is not in the path '/users/:id'", [Encoded({ in: 'path', name: 'q' })], Keys],
    ['UNKNOWN_PARAM', 'needs Keys.userId', [Param()], Keys],
    ['UNKNOWN_TYPE', "Users.get, @Query('n')", [Query('n')], Object],
    ['UNKNOWN_TYPE', 'its items', [Query('n')], Array],
    ['MISSING_METADATA', 'emitDecoratorMetadata', [Body()], undefined],
    ['CIRCULAR_IMPORT', 'a type that is undefined', [Body({ type: undefined })], Object],
    ['INVALID_DEFAULT', 'Its default', [Query('n', { default: 'ten' })], Number],
    ['INVALID_ARGUMENT', 'parameter 1 has no decorator', [], String],
    ['INVALID_ARGUMENT', 'has both', [Query('a'), Param('id')], String],
    ['INVALID_ARGUMENT', "Did you mean 'required'?", [Query('n', { requierd: true } as never)], String],
    ['INVALID_ARGUMENT', "bad value for 'required'", [Query('n', { required: 'yes' } as never)], String],
    ['INVALID_ARGUMENT', 'options that are not an object', [Query('n', Number as never)], String],
    ['INVALID_ARGUMENT', 'a class or a function as its name', [Body(Keys as never)], Keys],
    ['INVALID_ARGUMENT', 'default would never apply', [Query('n', { required: true, default: 1 })], Number],
    ['INVALID_ARGUMENT', 'Without a name', [Query()], String],
    ['INVALID_ARGUMENT', 'needs a name', [Query('')], String],
    ['INVALID_ARGUMENT', 'needs a name', [Encoded(undefined as never)], Keys],
    ['INVALID_ARGUMENT', "'base64' or 'base62'", [Encoded({ name: 'q', encoding: 'hex' as never })], Keys],
    ['INVALID_ARGUMENT', "bad value for 'perPage'", [Page({ perPage: 0 })], Object],
    ['INVALID_ARGUMENT', 'above its maxPerPage', [Page({ perPage: 9, maxPerPage: 5 })], Object],
    ['INVALID_ARGUMENT', 'Use @UploadedFiles', [UploadedFile('a')], Array],
    ['INVALID_ARGUMENT', 'Upload[]', [UploadedFiles()], Upload],
    ['INVALID_ARGUMENT', 'Declare it as Buffer', [RawBody()], String],
    ['INVALID_ARGUMENT', 'Use @RawBody()', [Body()], Buffer],
    ['MISSING_AUTHENTICATOR', '@User() would always be undefined', [User()], Object],
    ['MISSING_PROVIDER', 'mailer', [Inject('mailer')], Object],
    ['SCOPE_MISMATCH', 'NeedsRequest', [Body()], Checked],
  ])('reports %s: %s', async (code, text, decorators, type) => {
    const problems = await problemsOf({ controllers: [controllerWith(decorators, type)] });
    expect(problems).toEqual([{ code, message: expect.stringContaining(text) }]);
  });

  it('refuses @Encoded when the first codec only writes', async () => {
    const codecs = UseCodecs({ mediaTypes: ['text/csv'], encode: String });
    const problems = await problemsOf({ controllers: [controllerWith([Encoded({ name: 'q' })], Keys, codecs)] });
    expect(problems).toEqual([{ code: 'INVALID_ARGUMENT', message: expect.stringContaining('cannot decode') }]);
  });

  it("refuses an argument decorator on a constructor's parameter", async () => {
    @Controller()
    class Early {
      constructor(@Ctx() readonly ctx: Context) {}
      @Post() add() {}
    }
    const problems = await problemsOf({ controllers: [Early] });
    expect(problems).toEqual([{ code: 'INVALID_ARGUMENT', message: expect.stringContaining('of the constructor') }]);
  });

  it('needs no metadata for an explicit type or an unvalidated value', async () => {
    const typed = controllerWith([Param('id', { type: Number })], undefined);
    expect(await problemsOf({ controllers: [typed] })).toEqual([]);
    expect(await problemsOf({ controllers: [controllerWith([Body({ validate: false })], undefined)] })).toEqual([]);
  });
});
