import { STATUS_CODES } from 'node:http';
import type { Context, HttpError } from 'holdfast';
import { views } from './views';

export const SIGN_IN = '/sign-in';

const EXPLANATIONS: Record<number, string | undefined> = {
  404: 'There is nothing at this address.',
  413: 'That was too much to send. A picture may be up to 2 MB.',
  429: 'That was too many tries. Wait a minute, then try again.',
};

/** Answers every error with a page, and sends a visitor who has not signed in to do so. */
export function errorPage({ status, message }: HttpError, { response, headers }: Context): void {
  // A script is told the truth: it would take the sign-in page for what it asked for.
  if (status === 401 && headers.accept?.includes('text/html')) {
    response.redirect(SIGN_IN, 303);
    return;
  }
  const explanation = EXPLANATIONS[status] ?? (status < 500 ? message : 'Something went wrong on our side.');
  response.html(views.render('error', { status, title: STATUS_CODES[status], explanation }));
}
