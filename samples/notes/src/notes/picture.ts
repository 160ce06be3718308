import type { Upload } from 'holdfast';
import { fieldError } from '../pages/form';

export interface Picture {
  readonly type: string;
  readonly bytes: Buffer;
}

const MAX_SIZE = 2_000_000;

/** The first bytes of each format, in hex. SVG is left out: it can hold scripts. */
const SIGNATURES = Object.entries({
  'image/png': /^89504e470d0a1a0a/,
  'image/jpeg': /^ffd8ff/,
  'image/gif': /^474946383[79]61/,
  'image/webp': /^52494646.{8}57454250/,
});

/** Goes by the bytes, since the name and the type are whatever the client says. */
export async function readPicture(upload: Upload): Promise<Picture> {
  if (upload.size > MAX_SIZE) throw fieldError('picture', 'Choose a picture of up to 2 MB.');
  const bytes = await upload.buffer();
  const [type] = SIGNATURES.find(([, signature]) => signature.test(bytes.toString('hex', 0, 12))) ?? [];
  if (type === undefined) throw fieldError('picture', 'Choose a PNG, JPEG, GIF or WebP picture.');
  return { type, bytes };
}
