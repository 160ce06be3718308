const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** How long a process may linger once its apps have closed. */
const LINGER = 1000;

// A signal is for the whole process, so its apps have one listener between them.
const closers = new Set<() => Promise<void>>();

/** Calls `close` on SIGINT and SIGTERM, until the returned function is called. */
export function closeOnSignal(close: () => Promise<void>): () => void {
  if (closers.size === 0) for (const signal of SIGNALS) process.on(signal, onSignal);
  closers.add(close);
  return () => {
    closers.delete(close);
    if (closers.size === 0) for (const signal of SIGNALS) process.off(signal, onSignal);
  };
}

function onSignal(signal: NodeJS.Signals): void {
  const alone = process.listenerCount(signal) === 1;
  void Promise.allSettled([...closers].map((close) => close())).then(() => {
    // Without our listener the signal would have ended the process, so an abandoned handler's timer must not keep it.
    if (alone) setTimeout(() => process.exit(), LINGER).unref();
  });
}
