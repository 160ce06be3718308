import type { NewTransfer } from '../client';

export const ACCOUNTS = 200;
export const OPENING_BALANCE = 1000;

/** Each fault, and the share of transfers whose first attempt gets it. */
const FAULTS = {
  /** A throw between the debit and the credit. */
  throw: 0.03,
  /** An interceptor throws after the handler has succeeded. */
  'throw-after': 0.02,
  /** The response cannot be encoded. */
  unencodable: 0.01,
  /** A statement fails and the handler never hears of it. */
  swallow: 0.01,
  /** The route times out while a statement runs. */
  'slow-query': 0.003,
  /** The route times out, and the handler then goes on writing. */
  'slow-handler': 0.003,
  /** The database ends the connection just before COMMIT. */
  kill: 0.005,
  /** The client hangs up at a random moment. */
  disconnect: 0.05,
  /** The client hangs up when both balances are written, and not yet committed. */
  'disconnect-before-commit': 0.01,
  /** The client hangs up between the commit and the response. */
  'disconnect-after-commit': 0.01,
  /** The response, whatever its status, never reaches the client. */
  'lost-response': 0.015,
  /** The response's head arrives, and its body breaks off. */
  'cut-response': 0.005,
};
const ALL_FAULTS = Object.values(FAULTS).reduce((sum, share) => sum + share);

/** How likely the attempt after a faulty one is to get a fault too, and how many in a row may get one. */
const AGAIN = 0.4;
const MOST_FAULTS = 4;

export type Fault = keyof typeof FAULTS;

export interface Step {
  /** The run's own name for the transfer, for its report. */
  readonly name: string;
  /** No two have the same source, target and amount, which is how the audit knows them. */
  readonly transfer: NewTransfer;
  /** The faults of the first attempts, in their order. */
  readonly faults: readonly Fault[];
  /** One bit for each attempt, which chooses its server. */
  readonly servers: number;
  /** From 0 to 1: how far into a usual request the client hangs up. */
  readonly moment: number;
  /** Whether some connection of a server is killed, whatever it is doing, as this transfer starts. */
  readonly killsConnection: boolean;
}

export const signature = ({ source, target, amount }: NewTransfer): string => `${source} ${target} ${amount}`;

/** Numbers from 0 to 1. */
export function seeded(seed: number): () => number {
  let state = BigInt(seed);
  return () => {
    state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n);
    return Number(state >> 32n) / 2 ** 32;
  };
}

/** The same seed gives the same transfers and faults. How they interleave is up to the machine. */
export function plan(seed: number, count: number): Step[] {
  const random = seeded(seed);
  const below = (limit: number): number => Math.floor(random() * limit);
  const faultAt = (roll: number) => (Object.keys(FAULTS) as Fault[]).find((name) => (roll -= FAULTS[name]) < 0);
  const taken = new Set<string>();

  return Array.from({ length: count }, (_, index) => {
    const source = below(ACCOUNTS);
    const target = (source + 1 + below(ACCOUNTS - 1)) % ACCOUNTS;
    const transfer = { source: source + 1, target: target + 1, amount: 1 + below(200) };
    while (taken.has(signature(transfer))) transfer.amount += 1;
    taken.add(signature(transfer));

    const faults: Fault[] = [];
    let fault = faultAt(random());
    while (fault && faults.push(fault) < MOST_FAULTS) fault = faultAt((random() * ALL_FAULTS) / AGAIN);
    const servers = below(2 ** 31);
    return { name: `t${index}`, transfer, faults, servers, moment: random(), killsConnection: random() < 0.01 };
  });
}
