import {
  Body,
  Controller,
  Encoded,
  Get,
  Input,
  Page,
  Post,
  Query,
  Upload,
  UploadedFile,
  UploadedFiles,
  type App,
  type ValidationError,
} from 'holdfast';
import { z } from 'zod';
import { build } from '../support/app';

const Message = z.object({});
const refusing = (): never => {
  throw new Error('no');
};

@Controller()
class Routes {
  @Get('/page') page(@Page() _page: any) {}
  @Get('/encoded') encoded(@Encoded({ name: 'q', encoding: 'base62', type: Message }) _message: any) {}
  @Get('/clean') clean(@Query('q', { sanitize: refusing }) _q: string) {}
  @Get('/unchecked') unchecked(@Query('q', { validate: false, required: true }) _q: any) {}
  @Get('/rows') rows(@Query('rows', { type: [Message] }) _rows: any[]) {}
  @Post('/field') field(@Body('a') _a: string) {}
  @Post('/input') input(@Input({ type: Message }) _input: any) {}
  @Post('/file') file(@UploadedFile('a', { required: true }) _file: Upload) {}
  @Post('/files') files(@UploadedFiles({ required: true }) _files: Upload[]) {}
  @Post('/short') short(@Body({ type: z.array(z.string().min(3)) }) _list: string[]) {}
  @Post('/refined') refined(@Body({ type: z.array(z.string().refine(() => false)) }) _list: string[]) {}
}

let app: App;
beforeEach(async () => {
  ({ app } = await build({
    controllers: [Routes],
    onError: (error) => (error as ValidationError).errors.map(({ path, rule, args }) => [path, rule, args]),
  }));
});

const post = async (url: string, payload: object) => (await app.inject({ method: 'POST', url, payload })).json();

function form(...parts: [string, string | Blob][]): FormData {
  const data = new FormData();
  for (const [name, value] of parts) data.append(name, value);
  return data;
}

it.each<[string, string, string, unknown[]]>([
  ['/page?page=0', 'page', 'notPositiveInteger', []],
  ['/page?page=1&page=2', 'page', 'repeatedField', []],
  ['/page?page=9007199254740991', 'page', 'pageTooLarge', []],
  ['/encoded?q=a&q=b', 'q', 'repeatedField', []],
  ['/encoded?q=-', 'q', 'decodeFailed', ['base62']],
  ['/encoded?q=z', 'q', 'decodeFailed', ['base62']],
  ['/clean?q=a', 'q', 'sanitizeFailed', []],
  ['/unchecked', 'q', 'required', []],
  ['/rows?rows[0].n=1', 'rows', 'badNotation', []],
])('names the rule that %s fails', async (url, ...issue) => {
  expect((await app.inject(url)).json()).toEqual([issue]);
});

it('names the limit of an encoded parameter', async () => {
  expect((await app.inject(`/encoded?q=${'a'.repeat(8193)}`)).json()).toEqual([['q', 'tooLong', [8192]]]);
});

it('names the rule that a body of the wrong form fails', async () => {
  expect(await post('/field', [])).toEqual([['', 'wrongType', ['object']]]);
  expect(await post('/input', [])).toEqual([['', 'wrongType', ['object']]]);
  expect(await post('/file', form(['b', '1'], ['b[c]', '1']))).toEqual([['b.c', 'badNotation', []]]);
});

it('names the rule that an upload fails', async () => {
  const file = new Blob(['x']);
  expect(await post('/file', form(['b', 'x']))).toEqual([['a', 'required', []]]);
  expect(await post('/files', form(['b', 'x']))).toEqual([['', 'required', []]]);
  expect(await post('/file', form(['a', 'x']))).toEqual([['a', 'wrongType', ['file']]]);
  expect(await post('/file', form(['a', file], ['a', file]))).toEqual([['a', 'repeatedField', []]]);
  expect(await post('/file', form(['a', file], ['b', file]))).toEqual([['b', 'unknownField', []]]);
});

it("keeps Zod's rules in a large body, and names the limit on its issues", async () => {
  const list = Array<string>(20_000).fill('a');
  const args = [3, { origin: 'string', inclusive: true, exact: false }];
  expect(await post('/short', list)).toEqual(Array.from({ length: 100 }, (_, at) => [`[${at}]`, 'too_small', args]));
  expect(await post('/refined', list)).toEqual([['', 'tooManyIssues', [1000]]]);
});
