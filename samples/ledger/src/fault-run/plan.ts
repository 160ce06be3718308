import type { Transfer } from '../inputs';

export const ACCOUNTS = 200;
export const OPENING_BALANCE = 1000;

/** Each fault, and the share of transfers that get it. The server injects all but `disconnect`. */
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
};

export type Fault = keyof typeof FAULTS;

export interface Step {
  readonly transfer: Transfer;
  readonly fault: Fault | undefined;
  /** From 0 to 1: how far into a usual request the client hangs up. */
  readonly moment: number;
  /** Whether some connection of the server is killed, whatever it is doing, as this transfer starts. */
  readonly killsConnection: boolean;
}

/** The same seed gives the same transfers and faults. How they interleave is up to the machine. */
export function plan(seed: number, count: number): Step[] {
  let state = BigInt(seed);
  const random = (): number => {
    state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n);
    return Number(state >> 32n) / 2 ** 32;
  };
  const below = (limit: number): number => Math.floor(random() * limit);

  return Array.from({ length: count }, (_, index) => {
    const source = below(ACCOUNTS);
    const target = (source + 1 + below(ACCOUNTS - 1)) % ACCOUNTS;
    const transfer = { id: `t${index}`, source: source + 1, target: target + 1, amount: 1 + below(200) };
    let roll = random();
    const fault = (Object.keys(FAULTS) as Fault[]).find((name) => (roll -= FAULTS[name]) < 0);
    return { transfer, fault, moment: random(), killsConnection: random() < 0.01 };
  });
}
