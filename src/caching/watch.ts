import type { Token } from '../modules/token';
import type { RequestContext } from '../pipeline/request-context';
import { additionsTo } from './additions';
import {
  ADDRESS,
  ALL_COOKIES,
  ALL_HEADERS,
  cookieInput,
  headerInput,
  holderOf,
  HOST,
  propertyInput,
  QUERY,
  readingOf,
  SOCKET,
  valueInput,
  type Input,
  type Readings,
} from './inputs';

const HOLDERS = ['request', 'request.raw', 'reply'] as const;
/** The ways from Node's request to its connection. */
const TO_SOCKET = ['socket', 'connection', 'client', 'stream'];
const VIA_PROXY: Input = { id: 'ctx.viaTrustedProxy', name: 'ctx.viaTrustedProxy', read: (ctx) => ctx.viaTrustedProxy };

/**
 * Notes what is read of one request while its handler runs. Start-up cannot tell that for code that holds the context.
 * It shadows properties of this request's own objects until `stop`, so no other request pays for it.
 */
export class Watch {
  readonly #ctx: RequestContext;
  readonly #readings: Readings;
  readonly #undo: (() => void)[] = [];
  /** Set while one input is worked out from others, as a cookie is from its header, and after `stop`. */
  #deaf = false;

  constructor(ctx: RequestContext, readings: Readings) {
    this.#ctx = ctx;
    this.#readings = readings;
    const { request } = ctx;
    for (const holder of HOLDERS) {
      for (const name of additionsTo(ctx, holder))
        this.#whole(holderOf(ctx, holder), name, propertyInput(holder, name));
    }
    for (const name of TO_SOCKET) if (name in request.raw) this.#whole(request.raw, name, SOCKET);
    this.#whole(ctx, 'query', QUERY);
    this.#whole(request, 'host', ...HOST);
    this.#whole(request.raw, 'rawHeaders', ALL_HEADERS);
    this.#whole(ctx, 'ip', ADDRESS);
    this.#whole(ctx, 'viaTrustedProxy', VIA_PROXY);
    // The key holds the scheme, while the header and the socket that it comes from may name the client too.
    this.#whole(ctx, 'secure');
    this.#whole(request, 'protocol');
    // These ask the socket only whether it is closed.
    this.#whole(ctx, 'signal');
    this.#whole(ctx, 'aborted');
    this.#byName(request, 'headers', headerInput, ALL_HEADERS);
    this.#byName(request.raw, 'headers', headerInput, ALL_HEADERS);
    this.#byName(ctx, 'cookies', cookieInput, ALL_COOKIES);
    this.#values();
  }

  stop(): void {
    this.#deaf = true;
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }

  #note(input: Input): void {
    if (this.#deaf || this.#readings.has(input.id)) return;
    const reading = this.#unheard(() => readingOf(input, this.#ctx));
    this.#readings.set(input.id, reading);
  }

  #unheard<T>(read: () => T): T {
    this.#deaf = true;
    try {
      return read();
    } finally {
      this.#deaf = false;
    }
  }

  #whole(target: object, property: string | symbol, ...inputs: Input[]): void {
    this.#shadow(target, property, (value) => {
      for (const input of inputs) this.#note(input);
      return value;
    });
  }

  #byName(target: object, property: string, one: (name: string) => Input, all: Input): void {
    const noting = <T>(name: string | symbol, result: T): T => {
      if (typeof name === 'string') this.#note(one(name));
      return result;
    };
    let listed = false;
    const traps: ProxyHandler<object> = {
      get: (record, name): unknown => (listed ? Reflect.get(record, name) : noting(name, Reflect.get(record, name))),
      has: (record, name) => noting(name, Reflect.has(record, name)),
      getOwnPropertyDescriptor(record, name) {
        const found = Reflect.getOwnPropertyDescriptor(record, name);
        return listed ? found : noting(name, found);
      },
      ownKeys: (record) => {
        this.#note(all);
        listed = true;
        return Reflect.ownKeys(record);
      },
    };
    this.#shadow(target, property, (record) => new Proxy(record as object, traps));
  }

  /** What the handler stores itself follows from what it read. */
  #values(): void {
    const ctx = this.#ctx;
    const [get, set] = [ctx.get.bind(ctx), ctx.set.bind(ctx)];
    const own = new Set<Token>();
    this.#shadow(ctx, 'get', () => (token: Token): unknown => {
      if (!own.has(token)) this.#note(valueInput(token));
      return get(token);
    });
    this.#shadow(ctx, 'set', () => (token: Token, value: unknown): void => {
      own.add(token);
      set(token, value);
    });
  }

  /** Passes each read of the property through `hand`, until the property is assigned. */
  #shadow(target: object, property: string | symbol, hand: (value: unknown) => unknown): void {
    const own = Object.getOwnPropertyDescriptor(target, property);
    const beneath = own ? Object.defineProperty({}, property, own) : (Object.getPrototypeOf(target) as object);
    const read = (): unknown => Reflect.get(beneath, property, target);
    let shadowed = Reflect.defineProperty(target, property, {
      configurable: true,
      enumerable: own?.enumerable ?? false,
      get: () => (this.#deaf ? read() : hand(this.#unheard(read))),
      set(value: unknown) {
        undo();
        Reflect.set(target, property, value);
      },
    });
    function undo(): void {
      if (!shadowed) return;
      shadowed = false;
      if (own) Object.defineProperty(target, property, own);
      else Reflect.deleteProperty(target, property);
    }
    this.#undo.push(undo);
  }
}
