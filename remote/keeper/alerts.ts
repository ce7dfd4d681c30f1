import { ignore } from '../../src/errors';
import { alertIn, isUnfinishedNotification, notificationText } from '../../src/screen/effects';
import { isTruncated, type Sequence } from '../../src/screen/tokenizer';

/** The newest are kept. Bells have a limit of their own, so that they push no message out. */
export const MAX_ALERTS = { bell: 10, notification: 100 };

/** Bells and notifications that no terminal has received yet. */
export class Alerts {
  private readonly unseen: Record<keyof typeof MAX_ALERTS, { bytes: string; end: number }[]> = {
    bell: [],
    notification: [],
  };

  private parts: string[] = [];
  onAlert: (kind: keyof typeof MAX_ALERTS, text: string) => void = ignore;

  get any(): boolean {
    return this.unseen.bell.length + this.unseen.notification.length > 0;
  }

  watch(sequence: Sequence, end = sequence.end): void {
    const kind = alertIn(sequence);
    if (!kind || isTruncated(sequence)) return;
    if (kind === 'bell') this.onAlert(kind, '');
    else this.read(sequence);
    // A copy, because a part of a string keeps the whole of it alive.
    const bytes = kind === 'bell' ? '\x07' : Buffer.from(sequence.bytes, 'latin1').toString('latin1');
    if (this.unseen[kind].push({ bytes, end }) > MAX_ALERTS[kind]) this.unseen[kind].shift();
  }

  private read(sequence: Sequence): void {
    const text = notificationText(sequence);
    if (text !== undefined) this.parts = [...this.parts.slice(-3), text];
    if (this.parts.length > 0 && !isUnfinishedNotification(sequence))
      this.onAlert('notification', this.parts.splice(0).filter(Boolean).join(': '));
  }

  /** A terminal has had the output up to this byte, or a painting of it. */
  seenUpTo(offset: number): void {
    for (const alerts of [this.unseen.bell, this.unseen.notification])
      while (alerts[0] && alerts[0].end <= offset) alerts.shift();
  }

  /** Those after byte number `offset`, as they were sent and in their order. */
  after(offset: number): Buffer {
    const all = [...this.unseen.bell, ...this.unseen.notification]
      .filter(({ end }) => end > offset)
      .sort((one, other) => one.end - other.end);
    return Buffer.from(all.map(({ bytes }) => bytes).join(''), 'latin1');
  }
}
