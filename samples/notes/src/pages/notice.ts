import type { Session } from 'holdfast/web';

/** The message that the request before a redirect left. It is shown once. */
export function takeNotice(session: Session): string | undefined {
  const notice = session.get<string>('notice');
  session.delete('notice');
  return notice;
}
