import { fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { compiledFile } from '../build/outputs';
import type { Project } from '../config/workspace';
import { Failure } from '../failure';
import { pathFrom, readManifest } from '../files';
import type { Answer, DocumentInfo, Findings, Inspection, Question, RouteSummary } from './protocol';

export interface ProbeOptions {
  /** Drops what the app's files print while they load. Otherwise it goes to standard error. */
  readonly quiet?: boolean;
  readonly signal?: AbortSignal | undefined;
  readonly openapi?: DocumentInfo;
}

/** The app loaded, and has start-up problems. */
export class WiringFailure extends Failure {
  constructor(
    message: string,
    readonly findings: Findings,
  ) {
    super(message);
  }
}

const LOAD_TIMEOUT = 60_000;

/** The route table and the warnings of a built project. No provider is constructed. */
export async function inspectProject(project: Project, options: ProbeOptions = {}): Promise<Inspection> {
  return (await probe(project, options)) as Inspection;
}

export async function inspectRoutes(project: Project, options: ProbeOptions = {}): Promise<RouteSummary[]> {
  return (await inspectProject(project, options)).routes;
}

export function inspectOpenApi(project: Project, openapi: DocumentInfo, options: ProbeOptions = {}): Promise<unknown> {
  return probe(project, { ...options, openapi });
}

/** The title and the version that a project's document has by default. */
export function documentInfo(project: Project): DocumentInfo {
  const { name = 'API', version = '0.0.0' } = readManifest(project.root);
  return { title: project.name ?? name, version };
}

async function probe(project: Project, { quiet, signal, openapi }: ProbeOptions): Promise<unknown> {
  const file = compiledFile(project, project.moduleFile);
  const source = pathFrom(project.root, join(project.sourceRoot, project.moduleFile));
  if (!existsSync(file)) throw new Failure(`${source} does not exist. Set 'rootModule' to FILE#EXPORT.`);

  const question: Question = { file, exportName: project.moduleExport, openapi };
  const output = quiet ? 'ignore' : 2;
  const child = fork(join(__dirname, 'probe.js'), [JSON.stringify(question)], {
    cwd: project.root,
    execArgv: ['--enable-source-maps'],
    stdio: ['ignore', output, output, 'ipc'],
    timeout: LOAD_TIMEOUT,
    killSignal: 'SIGKILL',
    signal,
  });
  const answers: Answer[] = [];
  child.on('message', (message) => answers.push(message as Answer));
  await once(child, 'close');

  const answer = answers.at(-1);
  if (answer === undefined) {
    const cause = child.killed ? `took over ${LOAD_TIMEOUT / 1000} s` : 'ended the process';
    throw new Failure(
      `Loading ${source} ${cause}. It should only declare modules, and leave the rest to the entry file.`,
    );
  }
  if ('error' in answer)
    throw answer.findings ? new WiringFailure(answer.error, answer.findings) : new Failure(answer.error);
  return answer.value;
}
