import { createHash, randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { IsDefined, IsInt, IsString } from 'class-validator';
import {
  Body,
  BodyLimit,
  Context,
  Controller,
  Ctx,
  Post,
  RawBody,
  Timeout,
  Upload,
  UploadedFile,
  UploadedFiles,
} from 'holdfast';
import { until } from '../../support/process';
import { dial, serve, useScratchTemp } from './support';

class Caption {
  @IsString() title!: string;
  @IsInt() year: number = 2000;
}
class Photo {
  @IsString() title!: string;
  @IsDefined() image!: Upload;
}

const temp = useScratchTemp();
const files = () => readdirSync(temp.path);
const digest = (bytes: Buffer) => createHash('sha256').update(bytes).digest('hex');
const large = randomBytes(1_500_000);
let kept: Upload | undefined;

@Controller()
@BodyLimit(4_000_000)
class Routes {
  @Post('/photo') async photo(@UploadedFile('photo', { required: true }) photo: Upload, @Body() caption: Caption) {
    kept = photo;
    const modes = files().map((name) => statSync(join(temp.path, name)).mode & 0o777);
    const copy = join(temp.path, 'copy');
    await photo.saveTo(copy);
    const reads = [await photo.buffer(), Buffer.concat(await photo.stream().toArray()), readFileSync(copy)];
    rmSync(copy);
    return { photo, caption, modes, digests: [...new Set(reads.map(digest))] };
  }
  @Post('/optional') optional(@UploadedFile('user[photo]') photo?: Upload) {
    return { name: photo?.filename };
  }
  @Post('/named') named(@UploadedFiles('photos') photos: Upload[]) {
    return photos.map((photo) => photo.filename);
  }
  @Post('/all') all(@UploadedFiles() all: Upload[], @Body() caption: Caption) {
    return { sizes: all.map((file) => file.size), caption };
  }
  @Post('/dto') dto(@Body() { title, image }: Photo) {
    return { title, size: image.size };
  }
  @Post('/back') back(@UploadedFile('photo') photo: Upload) {
    return photo.stream();
  }
  @Post('/throws') throws(@UploadedFile('photo') _photo: Upload) {
    throw new Error('failed');
  }
  @Post('/hurried') @Timeout(300) hurried(@UploadedFile('photo') _photo: Upload) {}
  @Post('/signed') signed(@UploadedFile('photo') photo: Upload, @RawBody() raw: Buffer) {
    return { size: photo.size, whole: raw.length > photo.size };
  }
  @Post('/late') async late(@Ctx() ctx: Context) {
    await ctx.body();
    return ctx.rawBody().catch((error: Error) => ({ refused: error.message }));
  }
}

const server = serve({ controllers: [Routes] });
afterEach(() => until(() => files().length === 0));

type Entry = [name: string, value: string | Buffer, filename?: string];
function form(...entries: Entry[]): FormData {
  const data = new FormData();
  for (const [name, value, filename] of entries) {
    if (filename === undefined) data.append(name, String(value));
    else data.append(name, new Blob([value], { type: 'image/png' }), filename);
  }
  return data;
}
const post = (path: string, body: FormData | string | Buffer, headers = {}) =>
  fetch(server.url + path, { method: 'POST', body, headers });
const send = async (path: string, ...entries: Entry[]): Promise<any> => (await post(path, form(...entries))).json();

const MULTIPART = { 'content-type': 'multipart/form-data; boundary=edge' };
const part = (parameters: string, content: string) =>
  `--edge\r\nContent-Disposition: form-data; ${parameters}\r\n\r\n${content}\r\n`;
const sendRaw = async (path: string, ...parts: string[]): Promise<any> =>
  (await post(path, Buffer.from(`${parts.join('')}--edge--`, 'latin1'), MULTIPART)).json();

describe('uploads', () => {
  it('keeps a small file in memory, and converts the text fields', async () => {
    expect(await send('/photo', ['title', 'Café'], ['year', '1999'], ['photo', 'abc', 'é "1".png'])).toEqual({
      photo: { filename: 'é "1".png', contentType: 'image/png', size: 3 },
      caption: { title: 'Café', year: 1999 },
      modes: [],
      digests: [digest(Buffer.from('abc'))],
    });
  });

  it('keeps a large file in a private temporary file, whatever the order of the fields', async () => {
    expect(await send('/photo', ['photo', large, 'a.png'], ['title', 'After'])).toMatchObject({
      photo: { size: large.length },
      caption: { title: 'After' },
      modes: [0o600],
      digests: [digest(large)],
    });
  });

  it('refuses to read an upload once its request has ended', async () => {
    await send('/photo', ['photo', 'abc', 'a.png'], ['title', 'A']);
    await until(() =>
      kept!.buffer().then(
        () => false,
        () => true,
      ),
    );
    await expect(kept!.buffer()).rejects.toThrow('its request has ended');
  });

  it('keeps the file until a response that streams it has gone', async () => {
    const response = await post('/back', form(['photo', large, 'a']));
    expect(digest(Buffer.from(await response.arrayBuffer()))).toBe(digest(large));
  });

  it('gives the files of one name, of all names, or of a DTO field', async () => {
    expect(await send('/named', ['photos', '1', 'a'], ['photos[]', '3', 'c'])).toEqual(['a', 'c']);
    expect(await send('/named', ['photos[2]', '3', 'c'], ['photos[0]', '1', 'a'])).toEqual(['a', 'c']);
    expect(await send('/named', ['note', 'x'])).toEqual([]);
    expect(await send('/all', ['a', '1', 'a'], ['title', 'T'], ['b[c]', '22', 'b'], ['d', '', 'empty'])).toEqual({
      sizes: [1, 2, 0],
      caption: { title: 'T', year: 2000 },
    });
    expect(await send('/dto', ['image', 'abc', 'a'], ['title', 'T'])).toEqual({ title: 'T', size: 3 });
  });

  it('reads a form through inject, through gzip, and beside @RawBody', async () => {
    const injected = await server.app.inject({ method: 'POST', url: '/named', payload: form(['photos', large, 'a']) });
    expect(injected.json()).toEqual(['a']);
    const request = new Response(form(['photo', large, 'a'], ['title', 'T']));
    const headers = { 'content-type': request.headers.get('content-type'), 'content-encoding': 'gzip' };
    const response = await post('/photo', gzipSync(await request.arrayBuffer()), headers);
    expect(await response.json()).toMatchObject({ digests: [digest(large)] });
    expect(await send('/signed', ['photo', large, 'a'])).toEqual({ size: large.length, whole: true });
    expect(await send('/late', ['a', 'b'])).toEqual({ refused: expect.stringContaining('rawBody() before body()') });
  });

  it.each<[string, string | undefined]>([
    ['filename="../../etc/passwd"', 'passwd'],
    ['filename="C:\\Users\\me\\a.png"', 'a.png'],
    ['filename=".."', ''],
    ['filename="a%0D%0Ab\0.png"', 'ab.png'],
    ['filename="caf\xe9.png"', 'café.png'],
    [`filename="x"; filename*=UTF-8''%E2%82%AC+1.png`, '€+1.png'],
    ['filename=bare.png', 'bare.png'],
  ])('reads %j as %j', async (parameter, name) => {
    expect(await sendRaw('/optional', part(`name="user[photo]"; ${parameter}`, 'x'))).toEqual({ name });
  });

  it('takes a file input that was left empty as absent', async () => {
    expect(await sendRaw('/optional', part('name="user[photo]"; filename=""', ''))).toEqual({});
    expect(await send('/optional', ['user[photo]', ''])).toEqual({});
  });

  it("honours a field's charset, and names the field whose bytes do not fit", async () => {
    const declared = part('name="title"\r\nContent-Type: text/plain; charset=windows-1252', '\x80');
    expect((await sendRaw('/all', declared)).caption.title).toBe('€');
    expect((await sendRaw('/all', part('name="title"', '\x80'))).detail).toContain("'title' is not valid UTF-8");
  });
});

describe('a refused form', () => {
  const title: Entry = ['title', 'T'];
  it.each<[string, Entry[]]>([
    ['photo is required', [title]],
    ['photo must be a file', [title, ['photo', 'text']]],
    ['photo must be given only once', [title, ['photo', large, 'a'], ['photo', 'b', 'b']]],
    ['property extra should not exist', [title, ['photo', 'a', 'a'], ['extra', large, 'b']]],
    [
      'title must be a string',
      [
        ['title', 'T', 't.txt'],
        ['photo', 'a', 'a'],
      ],
    ],
  ])('is told that %s', async (message, entries) => {
    expect(await send('/photo', ...entries)).toMatchObject({ status: 400, errors: [{ in: 'body', message }] });
  });

  it.each<[number, string, string]>([
    [400, 'cut short', part('name="a"', 'b')],
    [400, 'CRLF', `${part('name="a"', 'b')}--edge--`.replaceAll('\r', '')],
    [400, 'Content-Disposition', `${part('nom="a"', 'b')}--edge--`],
    [415, 'Content-Transfer-Encoding', `${part('name="a"\r\nContent-Transfer-Encoding: base64', 'YQ==')}--edge--`],
    [413, '1000 fields', `${part('name="a"', 'b').repeat(1001)}--edge--`],
  ])('gets a %i that mentions %s', async (status, detail, body) => {
    const response = await post('/named', body, MULTIPART);
    expect(await response.json()).toMatchObject({ status, detail: expect.stringContaining(detail) });
  });

  it('is told of a missing boundary, and that a route for files takes nothing else', async () => {
    const bare = await post('/named', 'x', { 'content-type': 'multipart/form-data' });
    expect(await bare.json()).toMatchObject({ status: 400, detail: expect.stringContaining('needs a boundary') });
    const json = await post('/named', '{}', { 'content-type': 'application/json' });
    expect([json.status, json.headers.get('accept')]).toEqual([415, 'multipart/form-data']);
  });
});

describe('temporary files', () => {
  it('are gone by the time a file over the limit, followed by a text field, gets its 413', async () => {
    const data = form(['photo', Buffer.alloc(5_000_000), 'a'], ['title', 'T']);
    expect((await post('/photo', data)).status).toBe(413);
    const { body, headers } = new Response(data);
    const chunked = await fetch(`${server.url}/photo`, { method: 'POST', body, headers, duplex: 'half' });
    expect([chunked.status, files()]).toEqual([413, []]);
  });

  it('are removed when the handler throws', async () => {
    expect(await send('/throws', ['photo', large, 'a'])).toMatchObject({ status: 500 });
  });

  it.each(['/photo', '/hurried'])('are removed when an upload to %s stops halfway', async (path) => {
    const line = await dial(server.port);
    line.head(path, { ...MULTIPART, 'content-length': 3_000_000 });
    line.socket.write(part('name="photo"; filename="a"', 'x'.repeat(2_000_000)));
    if (path === '/hurried') await line.sees(/503/);
    else await until(() => files().length === 1).then(() => line.socket.destroy());
    await until(() => files().length === 0);
    expect(files()).toEqual([]);
    line.socket.destroy();
  });

  it('make a 500 when they cannot be written', async () => {
    const { path } = temp;
    temp.path = join(path, 'missing');
    const answer = await send('/back', ['photo', large, 'a']).finally(() => (temp.path = path));
    expect(answer).toMatchObject({ status: 500 });
  });
});
