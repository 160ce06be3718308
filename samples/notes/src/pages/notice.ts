import type { Session } from 'holdfast/web';

/** Leaves a message for the page that a redirect leads to. */
export function leaveNotice(session: Session, notice: string): void {
  session.set('notice', notice);
}

/** The message that the request before a redirect left. It is shown once. */
export function takeNotice(session: Session): string | undefined {
  const notice = session.get<string>('notice');
  session.delete('notice');
  return notice;
}
