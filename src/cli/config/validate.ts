import { isRecord } from '../../errors/rules';
import { suggest } from '../../errors/suggestions';

export const FORMAT_VERSION = 1;

export interface Settings {
  readonly sourceRoot?: string;
  readonly entryFile?: string;
  readonly rootModule?: string;
  readonly outDir?: string;
  readonly tsconfig?: string;
  readonly assets?: readonly string[];
  readonly routeTypes?: string | false;
  readonly client?: string | { readonly out: string; readonly host?: string } | false;
}

export interface ConfigFile extends Settings {
  readonly defaultProject?: string;
  readonly projects?: Readonly<Record<string, Settings>>;
}

type Rule = readonly [expected: string, fits: (value: unknown) => boolean];

const isText = (value: unknown): value is string => typeof value === 'string' && value.trim() !== '';
// In "src\types", JSON reads `\t` as a tab.
const isPath = (value: unknown): value is string => isText(value) && !/\p{Cc}/u.test(value);

export const isClientPath = (value: unknown): boolean => isPath(value) && /(?<!\.d)\.[cm]?ts$/.test(value);

function isClient(value: unknown): boolean {
  if (!isRecord(value)) return value === false || isClientPath(value);
  const { out, host, ...others } = value;
  return isClientPath(out) && (host === undefined || isText(host)) && Object.keys(others).length === 0;
}

const PATH: Rule = ['a path written with /', isPath];

const SETTINGS: Record<keyof Settings, Rule> = {
  sourceRoot: PATH,
  entryFile: PATH,
  rootModule: ['FILE#EXPORT, such as "app.module#AppModule"', (v) => isPath(v) && /^[^#]+(#[^#]+)?$/.test(v)],
  outDir: PATH,
  tsconfig: PATH,
  assets: ['an array of paths', (value) => Array.isArray(value) && value.every(isPath)],
  routeTypes: ['the path of a .ts file, or false', (v) => v === false || (isPath(v) && v.endsWith('.ts'))],
  client: ['the path of a .ts file (not .d.ts), { "out": PATH, "host": HOST }, or false', isClient],
};

const TOP_LEVEL: Record<string, Rule> = {
  $schema: ['text', isText],
  version: [`the number ${FORMAT_VERSION}`, (value) => value === FORMAT_VERSION],
  ...SETTINGS,
  defaultProject: ['the name of a project', isText],
  projects: ['an object', isRecord],
};

/** Everything that is wrong with the keys and values of a config file, a sentence or two each. */
export function mistakesIn(config: unknown): string[] {
  if (!isRecord(config)) return ['The file must hold one object.'];
  if (typeof config.version === 'number' && config.version > FORMAT_VERSION) {
    return [`It has format version ${config.version}, and this Holdfast reads ${FORMAT_VERSION}. Upgrade Holdfast.`];
  }
  const mistakes = checkKeys(config, TOP_LEVEL, '');
  const projects = isRecord(config.projects) ? config.projects : {};
  for (const [name, project] of Object.entries(projects)) {
    if (!/^\w[\w.-]*$/.test(name)) mistakes.push(`'${name}' cannot name a project. Use letters, digits, - and _.`);
    if (isRecord(project)) mistakes.push(...checkKeys(project, SETTINGS, `projects.${name}.`));
    else mistakes.push(`'projects.${name}' must be an object.`);
  }
  const chosen = config.defaultProject;
  if (isText(chosen) && !Object.hasOwn(projects, chosen)) {
    mistakes.push(`'defaultProject' is '${chosen}', which is no project. ${suggest(chosen, Object.keys(projects))}`);
  }
  return mistakes;
}

function checkKeys(object: Record<string, unknown>, rules: Record<string, Rule>, prefix: string): string[] {
  return Object.entries(object).flatMap(([key, value]) => {
    const rule = Object.hasOwn(rules, key) ? rules[key] : undefined;
    if (!rule) return `'${prefix}${key}' is not a known key. ${suggest(key, Object.keys(rules))}`;
    const [expected, fits] = rule;
    return fits(value) ? [] : `'${prefix}${key}' must be ${expected}, not ${JSON.stringify(value)}.`;
  });
}
