import { Argument, Command, CommanderError } from 'commander';
import { build, buildIfNeeded } from './build/build';
import { inBuildOrder, keepClient } from './build/keep-client';
import { dev, start } from './build/run';
import { CONFIG_FILE, loadWorkspace, selectProject, type Project } from './config/workspace';
import { Failure, UsageFailure } from './failure';
import { OWN_PACKAGE, readManifest } from './files';
import { client, type ClientFlags } from './inspect/client-command';
import { check, openapi, routes, types, type OpenApiFlags } from './inspect/commands';
import { generate, KINDS, type GenerateFlags, type Kind } from './scaffold/generate';
import { newProject } from './scaffold/new';
import { DIALECT_NAMES, schema } from './schema';
import { hasColour, print, type Terminal } from './terminal';

interface Flags {
  readonly config?: string;
  readonly all?: boolean;
}

/** Runs one command line, and resolves to its exit code: 0, 1 if the work failed, 2 if it was asked for wrongly. */
export async function run(argv: readonly string[], terminal: Terminal): Promise<number> {
  // What follows `--` belongs to the app.
  const split = ['start', 'dev'].includes(argv[0] ?? '') && argv.includes('--') ? argv.indexOf('--') : argv.length;
  try {
    await program(terminal, argv.slice(split + 1)).parseAsync(argv.slice(0, split), { from: 'user' });
    return 0;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    // A refusal by the system, such as a full disk or a read-only folder, explains itself.
    if (!(error instanceof Failure || (error instanceof Error && 'syscall' in error))) throw error;
    print(terminal.stderr, error.message, 'red');
    return error instanceof Failure ? error.exitCode : 1;
  }
}

function program(terminal: Terminal, appArgs: readonly string[]): Command {
  const root = new Command('holdfast')
    .description('Creates, builds, runs and inspects Holdfast apps.')
    .version(readManifest(OWN_PACKAGE).version ?? '')
    .exitOverride()
    .showHelpAfterError('Add --help to see the usage.')
    .configureOutput({
      writeOut: (text) => terminal.stdout.write(text),
      writeErr: (text) => terminal.stderr.write(text),
      getOutHasColors: () => hasColour(terminal.stdout),
      getErrHasColors: () => hasColour(terminal.stderr),
    });

  const one = (name: string | undefined, { config }: Flags): Project =>
    selectProject(loadWorkspace(terminal.cwd, config), name);
  const chosen = (name: string | undefined, flags: Flags): Project[] => {
    if (flags.all && name !== undefined) throw new UsageFailure('Give a project or --all, not both.');
    return flags.all ? inBuildOrder(loadWorkspace(terminal.cwd, flags.config).projects) : [one(name, flags)];
  };
  const configured = (name: string, description: string): Command =>
    root
      .command(name)
      .description(description)
      .option('-c, --config <file>', `the config file (default: the nearest ${CONFIG_FILE})`);
  const onProject = (name: string, description: string): Command =>
    configured(name, description).argument('[project]', "a key of 'projects' (default: 'defaultProject')");

  root
    .command('new')
    .description('write a new project into the folder <name>')
    .argument('<name>', 'the name of the folder and of the package')
    .option('--from <source>', 'a folder, tarball or git URL to take Holdfast from (default: this copy)')
    .action((name: string, { from }: { from?: string }) => newProject(name, from, terminal));

  configured('generate', 'write code with a test, and register it in its module')
    .alias('g')
    .addArgument(new Argument('<kind>', 'what to write').choices(KINDS))
    .argument('<name>', 'such as users, or admin/users for a folder below another')
    .option('-p, --project <project>', "a key of 'projects' (default: 'defaultProject')")
    .option('--dry-run', 'list the changes and make none')
    .option('--no-register', 'change no module')
    .action((kind: Kind, name: string, flags: Flags & GenerateFlags & { project?: string }) =>
      generate(one(flags.project, flags), kind, name, flags, terminal),
    );

  onProject('build', 'compile, copy the assets and update the route types and the client')
    .option('--all', 'every project')
    .action(async (name: string | undefined, flags: Flags) => {
      for (const project of chosen(name, flags)) {
        await build(project, terminal);
        await keepClient(project, terminal);
      }
    });

  onProject('start', 'build if needed, then run the app')
    .usage('[options] [project] [-- arguments of the app]')
    .option('--no-build', 'run the last build as it is')
    .action(async (name: string | undefined, flags: Flags & { build: boolean }) => {
      const project = one(name, flags);
      if (flags.build) await buildIfNeeded(project, terminal);
      start(project, appArgs);
    });

  onProject('dev', 'run the app, and rebuild and restart it on each change')
    .usage('[options] [project] [-- arguments of the app]')
    .action((name: string | undefined, flags: Flags) => dev(() => one(name, flags), appArgs, terminal));

  onProject('check', 'print every start-up problem and warning, and exit 1 if there is a problem')
    .option('--all', 'every project')
    .option('--strict', 'count warnings as problems')
    .action(async (name: string | undefined, flags: Flags & { strict?: boolean }) => {
      for (const project of chosen(name, flags)) await check(project, flags, terminal);
    });

  onProject('routes', 'print the route table')
    .option('--json', 'as JSON')
    .action((name: string | undefined, flags: Flags & { json?: boolean }) => routes(one(name, flags), flags, terminal));

  onProject('openapi', 'print the OpenAPI document')
    .option('--title <title>', "its title (default: the project's or the package's name)")
    .option('--api-version <version>', "its version (default: the package's)")
    .option('--host <host>', 'describe only what a request to this host can reach')
    .option('-o, --out <file>', 'write it to a file')
    .action((name: string | undefined, flags: Flags & OpenApiFlags) => openapi(one(name, flags), flags, terminal));

  onProject('client', 'write a typed client of the app, as one TypeScript file')
    .option('-o, --out <file>', "the file (default: 'client' in the config file)")
    .option('--check', 'write nothing, and exit 1 if the file is missing or out of date')
    .option('--host <host>', 'include only what a request to this host can reach')
    .option('--all', "every project that has 'client'")
    .action(async (name: string | undefined, flags: Flags & ClientFlags) => {
      if (flags.all && (flags.out ?? flags.host) !== undefined) {
        throw new UsageFailure('--all takes each file and host from the config file, so give no --out or --host.');
      }
      const projects = chosen(name, flags).filter((project) => !flags.all || project.client);
      if (projects.length === 0) throw new UsageFailure(`No project has 'client' in ${CONFIG_FILE}.`);
      for (const project of projects) await client(project, flags, terminal);
    });

  onProject('types', 'write the RouteNames file, which type-checks urls.reverse').action(
    (name: string | undefined, flags: Flags) => types(one(name, flags), terminal),
  );

  root
    .command('schema')
    .description("print the SQL that creates Holdfast's own tables")
    .option('--dialect <dialect>', DIALECT_NAMES)
    .action(({ dialect }: { dialect?: string }) => schema(dialect, terminal));

  return root;
}
