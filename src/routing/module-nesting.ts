import type { ModuleGraph, ModuleNode } from '../modules/graph';
import type { Settings } from './settings';

/** A module as it is served: the root, its parents and last itself. */
type Placement = readonly ModuleNode[];

/** Every place where a module's routes are served. A child has one under each parent, an import one under the root. */
export function placements({ root, modules }: ModuleGraph, settings: Settings): Placement[] {
  const children = new Set(modules.flatMap((module) => module.children));
  const imported = modules.filter((module) => module !== root && !children.has(module));
  refuseAmbiguous(root, imported, settings);
  return [...under([root], root), ...imported.flatMap((module) => under([root, module], module))];
}

function under(placement: Placement, module: ModuleNode): Placement[] {
  return [placement, ...module.children.flatMap((child) => under([...placement, child], child))];
}

/** Refuses routes whose author may believe that they inherit from the module that imports them. */
function refuseAmbiguous(root: ModuleNode, imported: readonly ModuleNode[], settings: Settings): void {
  const plain = new Set<ModuleNode>();
  const behind = new Map<ModuleNode, ModuleNode>();
  const visit = (module: ModuleNode, owner: ModuleNode | undefined): void => {
    if (owner === undefined ? plain.has(module) : behind.has(module)) return;
    if (owner === undefined) plain.add(module);
    else behind.set(module, owner);
    const passesOn = module !== root && shapesRoutes(module, settings) ? module : owner;
    for (const next of [...module.children, ...module.imports]) visit(next, passesOn);
  };
  visit(root, undefined);
  for (const module of imported) {
    const owner = behind.get(module);
    if (owner === undefined || plain.has(module) || !hasRoutes(module)) continue;
    settings.problems.add(
      'AMBIGUOUS_NESTING',
      module.name,
      `it has routes and is only imported under ${owner.name}, whose prefix and settings an import does not inherit.`,
      `List it in the children of ${owner.name} to inherit them, or in the imports of ${root.name} to serve it without.`,
    );
  }
}

function shapesRoutes({ options }: ModuleNode, { keys }: Settings): boolean {
  return ['prefix', 'namePrefix', ...keys].some((key) => {
    const value = options[key];
    if (key === 'meta' && typeof value === 'object') return Object.keys(value ?? {}).length > 0;
    return value !== undefined && value !== '' && !(Array.isArray(value) && value.length === 0);
  });
}

function hasRoutes({ controllers, options, children }: ModuleNode): boolean {
  const listed = [controllers, options.routes, options.mounts].some((list) => Array.isArray(list) && list.length > 0);
  return listed || children.some(hasRoutes);
}
