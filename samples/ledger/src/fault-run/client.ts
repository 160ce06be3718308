import { request, type Agent } from 'node:http';
import type { Step } from './plan';

/** What a client may conclude. Only `unknown` leaves open whether the transfer exists. */
export interface Answer {
  readonly verdict: 'acknowledged' | 'refused' | 'unknown';
  /** The status and the error's code, or why there was no response. */
  readonly detail: string;
}

function judge(status: number, body: string): Answer {
  if (status < 400) return { verdict: 'acknowledged', detail: String(status) };
  const { code = '' } = JSON.parse(body) as { code?: string };
  return { verdict: code === 'COMMIT_OUTCOME_UNKNOWN' ? 'unknown' : 'refused', detail: `${status} ${code}`.trim() };
}

/** `usual` is how long a request takes at present, so that disconnects fall on every stage of one. */
export function send(url: string, agent: Agent, { transfer, fault, moment }: Step, usual: number): Promise<Answer> {
  return new Promise((resolve) => {
    let detail = 'connection lost';
    const headers = { 'content-type': 'application/json', 'x-fault': fault ?? 'none', 'x-transfer': transfer.id };
    const outgoing = request(`${url}/transfers`, { method: 'POST', agent, headers }, (response) => {
      let body = '';
      response.setEncoding('utf8').on('data', (chunk: string) => (body += chunk));
      response.on('end', () => settle(judge(response.statusCode ?? 0, body))).on('error', lost);
    });
    const hangUp = (): void => {
      detail = 'client hung up';
      outgoing.destroy();
    };
    const timer = fault === 'disconnect' ? setTimeout(hangUp, moment * usual * 1.2) : undefined;
    const settle = (answer: Answer): void => {
      clearTimeout(timer);
      resolve(answer);
    };
    const lost = (): void => settle({ verdict: 'unknown', detail });
    outgoing.on('error', lost).end(JSON.stringify(transfer));
  });
}
