export interface Emitter {
  on(event: 'error', listener: (error: Error) => void): unknown;
}

/** Where the error that ended a connection is kept, and who is told of it. */
export interface Loss {
  error?: Error;
  listener?: ((error: Error) => void) | undefined;
}

const losses = new WeakMap<object, Loss>();

/** With no listener, the error that ends a connection ends the process too. */
export function watch(connection: Emitter): Loss {
  const known = losses.get(connection);
  if (known !== undefined) return known;
  const loss: Loss = {};
  connection.on('error', (error) => {
    loss.error ??= error;
    loss.listener?.(error);
  });
  losses.set(connection, loss);
  return loss;
}
