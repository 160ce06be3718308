/** How many async rules of one input may be under way at once. */
const MAX_RUNNING = 16;

/** Starts some work, and says whether it has more to start once there is room. */
export type Job = () => boolean;

/** The async work of one input: what is under way, and what waits for its turn. */
export class Waiting {
  readonly #jobs: (Job | undefined)[] = [];
  #next = 0;
  #running = 0;
  #failure: { readonly error: unknown } | undefined;
  #wake: (() => void) | undefined;

  get busy(): boolean {
    return this.#running >= MAX_RUNNING;
  }

  add(work: Promise<unknown>): void {
    this.#running++;
    const done = (): void => {
      this.#running--;
      this.#wake?.();
    };
    work.then(done, (error: unknown) => {
      this.#failure ??= { error };
      done();
    });
  }

  /** Gives the number of jobs that have been queued. */
  queue(job: Job): number {
    return this.#jobs.push(job);
  }

  /** Runs the queue to its end, or until a job fails or `state` has all the findings that it can hold. */
  async drain(state: { readonly full: boolean }): Promise<void> {
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      const job = this.busy || state.full ? undefined : this.#jobs[this.#next];
      if (job) {
        if (!job()) this.#jobs[this.#next++] = undefined;
      } else if (this.#running === 0) return;
      else await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }
}
