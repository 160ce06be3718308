import { join } from 'node:path';
import { Eta } from 'eta';
import type { ViewEngine } from 'holdfast';

const eta = new Eta({ views: join(__dirname, '..', 'views'), autoEscape: true, cache: true });

/** Every template may read `values` and `errors`, which a form that is shown for the first time does not have. */
export const views = {
  render: (name: string, data: object): string => eta.render(name, { values: {}, errors: {}, ...data }),
} satisfies ViewEngine;
