import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { getNodeValue, parseTree, printParseErrorCode, type Node, type ParseError } from 'jsonc-parser';
import { suggest } from '../../errors/suggestions';
import { UsageFailure } from '../failure';
import { isReallyWithin, isWithin, pathFrom } from '../files';
import { mistakesIn, type ConfigFile, type Settings } from './validate';

export const CONFIG_FILE = 'nest-cli-like.config.json';

/** Where a generated client goes, as an absolute path, and the host that it is for. */
export interface ClientTarget {
  readonly file: string;
  readonly host: string | undefined;
}

/** One app, with every default filled in. */
export interface Project {
  /** Absent when the config file has no `projects`. */
  readonly name: string | undefined;
  /** Absolute paths. `root` is the folder of the config file. */
  readonly configFile: string;
  readonly root: string;
  readonly sourceRoot: string;
  readonly outDir: string;
  readonly tsconfig: string;
  readonly routeTypes: string | undefined;
  readonly client: ClientTarget | undefined;
  /** Paths from `sourceRoot`. The first two end in `.ts`, `.mts` or `.cts`. */
  readonly entryFile: string;
  readonly moduleFile: string;
  readonly assets: readonly string[];
  readonly moduleExport: string;
}

interface Workspace {
  readonly projects: readonly Project[];
  readonly defaultProject: string | undefined;
}

/** Reads the config file at `path`, or else the nearest one from `cwd` upwards. */
export function loadWorkspace(cwd: string, path?: string): Workspace {
  const file = path === undefined ? findConfig(cwd) : resolve(cwd, path);
  const label = pathFrom(cwd, file);
  if (!existsSync(file)) throw new UsageFailure(`${label} does not exist.`);
  const refuse = (mistakes: readonly string[]): void => {
    if (mistakes.length > 0) throw new UsageFailure(mistakes.map((mistake) => `${label}: ${mistake}`).join('\n'));
  };

  const content = readJsonc(file, label);
  refuse(mistakesIn(content));
  const { projects: named = {}, defaultProject, ...shared } = content as ConfigFile;
  const projects = Object.entries(named).map(([name, own]) =>
    toProject(file, name, { ...shared, outDir: `${shared.outDir ?? 'dist'}/${name}`, ...own }),
  );
  if (projects.length === 0) projects.push(toProject(file, undefined, shared));
  refuse(projects.flatMap((project) => misplacedPaths(project, projects)));
  return { projects, defaultProject };
}

export function selectProject({ projects, defaultProject }: Workspace, name = defaultProject): Project {
  const names = projects.flatMap((project) => project.name ?? []);
  const found = projects.find((project) => (name === undefined ? projects.length === 1 : project.name === name));
  if (found) return found;
  if (name !== undefined) throw new UsageFailure(`There is no project '${name}'. ${suggest(name, names)}`);
  throw new UsageFailure(`Name a project (${names.join(', ')}), or set 'defaultProject' in ${CONFIG_FILE}.`);
}

function findConfig(cwd: string): string {
  for (let folder = cwd; ; folder = dirname(folder)) {
    if (existsSync(join(folder, CONFIG_FILE))) return join(folder, CONFIG_FILE);
    if (folder === dirname(folder)) break;
  }
  throw new UsageFailure(
    `There is no ${CONFIG_FILE} here or in a folder above. Write one that holds {}, or run: holdfast new NAME`,
  );
}

function toProject(configFile: string, name: string | undefined, settings: Settings): Project {
  const root = dirname(configFile);
  const at = (folder: string, path: string): string => resolve(folder, path.trim().replaceAll('\\', '/'));
  const sourceRoot = at(root, settings.sourceRoot ?? 'src');
  const inSource = (path: string): string => pathFrom(sourceRoot, at(sourceRoot, path));
  const script = (path: string): string => inSource(path).replace(/(?:\.([cm]?)[jt]s)?$/, '.$1ts');
  const [moduleFile = '', moduleExport = 'AppModule'] = (settings.rootModule ?? 'app.module').trim().split('#');
  const client = typeof settings.client === 'string' ? { out: settings.client } : settings.client;
  return {
    name,
    configFile,
    root,
    sourceRoot,
    outDir: at(root, settings.outDir ?? 'dist'),
    tsconfig: at(root, settings.tsconfig ?? 'tsconfig.json'),
    routeTypes: settings.routeTypes ? at(sourceRoot, settings.routeTypes) : undefined,
    client: client ? { file: at(root, client.out), host: client.host } : undefined,
    entryFile: script(settings.entryFile ?? 'main'),
    moduleFile: script(moduleFile),
    assets: (settings.assets ?? []).map(inSource),
    moduleExport,
  };
}

/**
 * The commands write and delete below these paths, so none may lead out of the project or into its source. The
 * client may, since a front end lies anywhere, and since it replaces only a file of its own.
 */
function misplacedPaths(project: Project, all: readonly Project[]): string[] {
  const { root, sourceRoot, outDir } = project;
  const key = (name: string): string => (project.name ? `'projects.${project.name}.${name}'` : `'${name}'`);
  const overlaps = (folder: string): boolean => isWithin(folder, outDir) || isWithin(outDir, folder);
  const mistakes: string[] = [];
  for (const [name, path] of Object.entries({ sourceRoot, outDir })) {
    if (!isReallyWithin(root, path)) mistakes.push(`${key(name)} must stay inside the folder of this file.`);
  }
  if (all.some((other) => overlaps(other.sourceRoot) || (other !== project && overlaps(other.outDir)))) {
    mistakes.push(`${key('outDir')} overlaps a 'sourceRoot' or another 'outDir'. Give each a folder of its own.`);
  }
  const rival = project.client && all.find(({ client }) => client?.file === project.client?.file);
  if (rival && rival !== project) {
    mistakes.push(
      `${key('client')} is also the client of '${rival.name}'. Give each project a file of its own, or false.`,
    );
  }
  const inSource = {
    entryFile: [project.entryFile],
    rootModule: [project.moduleFile],
    assets: project.assets,
    routeTypes: project.routeTypes ? [project.routeTypes] : [],
  };
  for (const [name, paths] of Object.entries(inSource)) {
    if (paths.every((path) => isWithin(sourceRoot, resolve(sourceRoot, path)))) continue;
    mistakes.push(`${key(name)} is a path from 'sourceRoot', and must stay inside it.`);
  }
  return mistakes;
}

/** Reads JSON as editors save it: in UTF-8 or UTF-16, with a byte order mark, comments or trailing commas. */
function readJsonc(file: string, label: string): unknown {
  const bytes = readFileSync(file);
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/^\uFEFF+/, '');
  const fail = (offset: number, message: string): never => {
    const lines = text.slice(0, offset).split(/\r\n?|\n/);
    throw new UsageFailure(`${label}:${lines.length}:${(lines.at(-1) ?? '').length + 1}: ${message}`);
  };
  if (text.includes('\0')) fail(text.indexOf('\0'), 'This is neither UTF-8 nor UTF-16. Save the file as UTF-8.');
  if (text.trim() === '') fail(0, 'The file is empty. Write {} for the defaults.');

  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  if (errors[0]) fail(errors[0].offset, explain(errors[0], text));

  const check = (node: Node): void => {
    // Text in a legacy code page does no harm in a comment, so only values are checked for it.
    if (node.type === 'string' && String(node.value).includes('\uFFFD')) {
      fail(node.offset, 'This text is not valid UTF-8. Save the file as UTF-8.');
    }
    const keys = node.type === 'object' ? (node.children ?? []).flatMap(({ children }) => children?.[0] ?? []) : [];
    const repeated = keys.find((key, index) => keys.findIndex(({ value }) => value === key.value) < index);
    if (repeated) fail(repeated.offset, `'${String(repeated.value)}' is given twice. Remove one.`);
    node.children?.forEach(check);
  };
  if (!tree) return undefined;
  check(tree);
  return getNodeValue(tree);
}

/** JSON starts with an ASCII character, so UTF-16 without a byte order mark shows by its zero byte. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

function explain({ error, offset }: ParseError, text: string): string {
  const code = printParseErrorCode(error);
  const found = text.charAt(offset);
  if (code === 'InvalidEscapeCharacter') return 'A backslash starts an escape in JSON. Write paths with /.';
  if (/['‘’“”]/.test(found)) return `JSON needs straight double quotes, not ${found}.`;
  if (code === 'InvalidSymbol' && /[^ -~]/.test(found)) {
    return `The character U+${found.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')} is not JSON. Remove it.`;
  }
  if (found === '`') return 'A Markdown code fence is not JSON. Remove the lines with ```.';
  return `This is not valid JSON: ${code.replace(/\B[A-Z]/g, ' $&').toLowerCase()}.`;
}
