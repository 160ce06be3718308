import type { Answer } from './calls';

type Counts = Record<string, number>;

function add(counts: Counts, name: string): void {
  counts[name] = (counts[name] ?? 0) + 1;
}

/** What became of the transfers, and what their attempts met on the way. */
export function tally(answers: readonly Answer[]) {
  const verdicts: Record<Answer['verdict'], Counts> = { acknowledged: {}, refused: {}, unknown: {} };
  const retriedAfter: Counts = {};
  const faults: Record<string, Counts> = {};
  const counts = { retries: 0, retriesOnTheOtherServer: 0, faultsOnRetries: 0, mostAttempts: 0, replays: 0 };

  for (const { verdict, detail, replayed, attempts } of answers) {
    add(verdicts[verdict], detail);
    if (replayed) counts.replays += 1;
    counts.mostAttempts = Math.max(counts.mostAttempts, attempts.length);
    attempts.forEach(({ server, fault, struck, detail }, number) => {
      if (fault && struck) add((faults[fault] ??= {}), detail);
      if (number === 0) return;
      const previous = attempts[number - 1];
      add(retriedAfter, previous.detail);
      counts.retries += 1;
      if (server !== previous.server) counts.retriesOnTheOtherServer += 1;
      if (struck) counts.faultsOnRetries += 1;
    });
  }
  return { ...verdicts, ...counts, retriedAfter, faults };
}
