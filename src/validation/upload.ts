import type { Readable } from 'node:stream';

/**
 * A file of a multipart form. It is a class so that a DTO's field can have it as its type.
 *
 * @example
 * class NewPhoto {
 *   @IsString() title!: string;
 *   @IsDefined() image!: Upload;
 * }
 */
export abstract class Upload {
  /** The name that the client gave. Never use it as a path. */
  abstract readonly filename: string;
  abstract readonly contentType: string;
  abstract readonly size: number;
  abstract stream(): Readable;
  abstract buffer(): Promise<Buffer>;
  abstract saveTo(path: string): Promise<void>;
}
