import { existsSync, readFileSync } from 'node:fs';
import { clientSource } from '../client/source';
import type { ClientTarget, Project } from '../config/workspace';
import { Failure } from '../failure';
import { pathFrom, replaceFile } from '../files';
import { documentInfo, inspectOpenApi, type ProbeOptions } from './inspect';

/** Every release must know the files of earlier ones by this. A licence or a linter's comment may stand above it. */
const MARK = /^\/\/ Written by `holdfast client`\./m;

type Document = Parameters<typeof clientSource>[0];

/** The client of a built project. */
export async function renderClient(project: Project, { host }: ClientTarget, options?: ProbeOptions): Promise<string> {
  return clientSource((await inspectOpenApi(project, { ...documentInfo(project), host }, options)) as Document);
}

/** A client with no operations, which lets an app that imports its own client load before there is one. */
export function renderEmptyClient(project: Project): string {
  return clientSource({ openapi: '3.1.0', info: documentInfo(project), paths: {} } as Document);
}

/** The file's text without what a checkout may add to it, or '' if there is none. A user's own file is refused. */
export function readClient(file: string, cwd: string): string {
  const text = existsSync(file) ? readFileSync(file, 'utf8') : '';
  if (text.trim() === '') return '';
  if (MARK.test(normalise(text))) return normalise(text);
  throw new Failure(
    `${pathFrom(cwd, file)} was not written by \`holdfast client\`, and is left alone. Delete it, or choose another file.`,
  );
}

export function holdsClient(file: string, text: string, cwd: string): boolean {
  return readClient(file, cwd) === normalise(text);
}

/** Whether the file changed. */
export function writeClient(file: string, text: string, cwd: string): boolean {
  if (holdsClient(file, text, cwd)) return false;
  replaceFile(file, text);
  return true;
}

function normalise(text: string): string {
  return text.replace(/^\uFEFF/, '').replaceAll('\r\n', '\n');
}
