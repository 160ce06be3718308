import { describeArguments, type ArgumentDescription } from '../input/arguments/describe';
import { isInput, type InputKind } from '../input/arguments/input-source';
import { CurrentContext } from '../pipeline/context';
import { parametersOf } from '../routing/argument';
import type { Planning } from '../routing/feature';
import type { RouteEntry } from '../routing/route-entry';
import { describeClass } from '../validation/model/describe-class';
import type { StandardSchema, TypeModel } from '../validation/model/model';
import { alternatives, propertiesOf } from '../validation/schemas/alternatives';
import { jsonSchemaOf } from '../validation/schemas/standard-schema';
import {
  ADDRESS,
  ALL_COOKIES,
  ALL_HEADERS,
  BODY,
  cookieInput,
  headerInput,
  HOST,
  LASTING_HEADERS,
  PARAMS,
  PEER,
  QUERY,
  type Input,
} from './inputs';

/** What start-up can tell of how a route's handler reads its request. */
export interface DeclaredReads {
  readonly inputs: readonly Input[];
  /** Whether the handler can read more than that, so that a miss has to be watched. */
  watched: boolean;
  /** Whether it may be given a request-scoped provider. */
  scoped: boolean;
  /** Whether it is given nothing but its `inputs`, and so cannot tell by which port, scheme or proxy it was reached. */
  confined: boolean;
}

/** Another framework gets a copy of every header, and the socket, so a watch would learn nothing. */
const OF_FOREIGN_MOUNTS = [LASTING_HEADERS, ADDRESS, PEER];
const OF_OTHER_MOUNTS = [...HOST, headerInput('cookie'), headerInput('authorization')];

/** A `key` answers for all that the handler reads, except the host's port, which the cache is to keep apart. */
export function declaredBy(route: RouteEntry, hasKey: boolean, planning: Planning): DeclaredReads {
  if (hasKey) return { inputs: HOST, watched: false, scoped: false, confined: false };
  const { method, module, info } = route;
  if (isForeignMount(route)) return { inputs: OF_FOREIGN_MOUNTS, watched: false, scoped: false, confined: false };
  const always = info.kind === 'mount' ? OF_OTHER_MOUNTS : [];
  if (method === undefined) return { inputs: always, watched: true, scoped: false, confined: false };

  const taken = describeArguments(route).filter(({ source }) => source === 'header' || source === 'cookie');
  const parameters = parametersOf(method.type, method.member);
  const others = parameters.filter(({ source }) => !isInput(source));
  const bound = parameters.flatMap(({ source }) => (isInput(source) ? boundFrom(source.input.kind) : []));
  const declared = {
    inputs: [...always, ...bound, ...taken.flatMap(inputsOf)],
    confined: false,
    watched: others.length > 0 || taken.some(({ type }) => hasTransform(type)),
    scoped: others.some(({ source }) => source.label === '@Inject()'),
  };
  const controller = planning.wiring.construct(module, method.type, info.handler);
  planning.whenStarted(() => {
    declared.scoped ||= controller.perRequest;
    declared.watched ||= controller.perRequest || planning.wiring.isInjected(CurrentContext);
    declared.confined = !declared.watched;
  });
  return declared;
}

function isForeignMount({ info, method, handler }: RouteEntry): boolean {
  if (info.kind !== 'mount' || method !== undefined) return false;
  return typeof handler !== 'function' || (handler as { foreign?: boolean }).foreign === true;
}

function boundFrom(kind: InputKind): Input[] {
  if (kind === 'header' || kind === 'cookie') return [];
  if (kind === 'path') return [PARAMS];
  return kind === 'query' || kind === 'page' ? [QUERY] : [PARAMS, QUERY, BODY];
}

function inputsOf({ source, name, type, validate }: ArgumentDescription): Input[] {
  const names = name !== undefined ? [name] : validate ? namesIn(type) : undefined;
  if (source === 'cookie') return names?.map(cookieInput) ?? [ALL_COOKIES];
  return names?.map((one) => headerInput(one.toLowerCase())) ?? [ALL_HEADERS];
}

/** The only names that a DTO or a schema lets through, if it tells. */
function namesIn(type: TypeModel): string[] | undefined {
  if (type.kind === 'schema') return namesInSchema(type.schema);
  if (type.kind !== 'class' && type.kind !== 'parsed') return undefined;
  return describeClass(type.type).fields.map(({ input }) => input.name);
}

function namesInSchema(schema: StandardSchema): string[] | undefined {
  // Zod's `preprocess` sees every name, and its JSON Schema describes only the step after it.
  if (isPreprocessed(schema)) return undefined;
  const options = alternatives(jsonSchemaOf(schema, 'input'));
  const isClosed = (one: Record<string, unknown>): boolean =>
    one.properties !== undefined && !one.additionalProperties && !one.patternProperties;
  if (options.length === 0 || !options.every(isClosed)) return undefined;
  return options.flatMap((one) => Object.keys(propertiesOf(one)));
}

function isPreprocessed(schema: object): boolean {
  const first = (schema as { in?: { type?: unknown } }).in;
  return first !== undefined && (first.type === 'transform' || isPreprocessed(first));
}

/** A `@Transform` is handed the whole source. */
function hasTransform(type: TypeModel): boolean {
  return type.kind === 'class' && describeClass(type.type).fields.some(({ input }) => input.transforms.length > 0);
}
