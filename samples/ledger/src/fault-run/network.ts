import { request, type OutgoingHttpHeaders } from 'node:http';
import { TIMEOUT } from './faults';
import type { Fault, Step } from './plan';
import type { Servers } from './servers';

const LEAST_ROOM = 8;

/** One request, as the network saw it. */
export interface Attempt {
  readonly server: number;
  readonly fault: Fault | undefined;
  /** Whether it came as far as its fault. */
  struck: boolean;
  /** The status and the error's code, or why there was no response. */
  detail: string;
  /** The status of a response that reached the client whole. */
  status?: number;
}

interface Outgoing {
  readonly url: string;
  readonly headers: OutgoingHttpHeaders;
  readonly body: string;
}

interface Incoming {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string;
}

/** The run shares its cores with the servers, and this is cheaper than the global `fetch`. */
function post({ url, headers, body }: Outgoing, signal: AbortSignal | undefined): Promise<Incoming> {
  return new Promise((resolve, reject) => {
    const outgoing = request(url, { method: 'POST', headers, signal }, (response) => {
      const head = { status: response.statusCode ?? 0, headers: response.headers as Record<string, string> };
      let text = '';
      response.setEncoding('utf8').on('data', (chunk: string) => (text += chunk));
      response.on('end', () => resolve({ ...head, body: text })).on('error', reject);
    });
    outgoing.on('error', reject).end(body);
  });
}

/** What lies between the clients and the servers. It sends each request once, and adds that attempt's fault. */
export class Network {
  /** How long a request takes at present, so that disconnects fall on every stage of one. */
  #usual = 50;
  /** How many calls at a time the servers can bear. With many more, every attempt of a call could time out. */
  room = 2 * LEAST_ROOM;

  constructor(
    private readonly servers: Servers,
    private readonly dropsKeys: boolean,
    private readonly mostRoom: number,
  ) {}

  /** A `fetch` for one transfer, which notes each request in `attempts`. It ignores the URL's origin. */
  fetchFor(step: Step, attempts: Attempt[]): typeof fetch {
    return async (url, init) => {
      const number = attempts.length;
      const server = ((step.servers >> number) & 1) % this.servers.count;
      const attempt: Attempt = { server, fault: step.faults[number], struck: false, detail: 'server down' };
      attempts.push(attempt);
      const origin = this.servers.url(server);
      if (origin === undefined) throw new TypeError(attempt.detail);

      const name = `${step.name}/${number}`;
      const headers = Object.fromEntries(new Headers(init?.headers));
      headers['x-fault'] = attempt.fault ?? 'none';
      headers['x-transfer'] = name;
      if (this.dropsKeys) delete headers['idempotency-key'];
      const outgoing = { url: origin + new URL(String(url)).pathname, headers, body: String(init?.body) };
      return this.#send(outgoing, name, attempt, step.moment);
    };
  }

  async #send(outgoing: Outgoing, name: string, attempt: Attempt, moment: number): Promise<Response> {
    const { fault } = attempt;
    const line = new AbortController();
    const hangUp = (): void => {
      attempt.struck = true;
      line.abort();
    };
    const timer = fault === 'disconnect' ? setTimeout(hangUp, moment * this.#usual * 1.2) : undefined;
    // The server's word may come after its response, so the listener stays.
    if (fault) this.servers.faulted.once(name, fault.startsWith('disconnect') ? hangUp : () => (attempt.struck = true));

    const started = performance.now();
    let response: Incoming;
    try {
      response = await post(outgoing, fault && line.signal);
    } catch (cause) {
      attempt.detail = line.signal.aborted ? 'client hung up' : 'connection lost';
      throw new TypeError(attempt.detail, { cause });
    } finally {
      clearTimeout(timer);
    }
    const { status, headers, body } = response;
    const took = performance.now() - started;
    if (status < 400) this.#usual += (took - this.#usual) / 20;
    this.room = Math.min(Math.max(this.room + (took > TIMEOUT / 2 ? -1 : 0.05), LEAST_ROOM), this.mostRoom);

    if (fault === 'lost-response' || fault === 'cut-response') {
      attempt.struck = true;
      attempt.detail = 'response lost';
      const error = new TypeError(attempt.detail);
      if (fault === 'lost-response') throw error;
      return new Response(new ReadableStream({ pull: (stream) => stream.error(error) }), { status, headers });
    }
    const { code = '' } = JSON.parse(body) as { code?: string };
    attempt.status = status;
    attempt.detail = `${status} ${code}`.trim();
    return new Response(body, { status, headers });
  }
}
