import type { ResumableStream } from '../stream/resumable';
import { brokenOff, Conversation, FromReceiver, FromSender } from './messages';
import { isNews, type Report, takeNews } from './report';

/** Carries a transfer from one host to another, and keeps the report as a sender would. */
export async function relayFiles(from: ResumableStream, to: ResumableStream, report: Report): Promise<void> {
  const source = new Conversation<FromSender, FromReceiver>(from, FromSender);
  const target = new Conversation<FromReceiver, FromSender>(to, FromReceiver);
  const forward = async (): Promise<never> => {
    for await (const message of source.listen()) {
      if (Buffer.isBuffer(message)) {
        report.bytes += message.length;
        target.sendData(message);
      } else {
        if (isNews(message)) takeNews(message, report);
        if (message.type === 'totals') report.totals = message;
        if (message.type === 'reuse') report.reusedBytes += message.bytes;
        if (message.type === 'hole') report.bytes += message.bytes;
        if (message.type === 'end') report.files++;
        target.say(message);
      }
      await target.breathe();
    }
    throw brokenOff('sender');
  };
  const back = async (): Promise<void> => {
    for await (const message of target.listen()) {
      if (Buffer.isBuffer(message)) continue;
      if (isNews(message)) takeNews(message, report);
      if (message.type === 'skip' && message.identical) report.identical++;
      if (message.type === 'done')
        return void Object.assign(report, { files: message.files, again: message.again === true });
      source.say(message);
      await source.breathe();
    }
    throw brokenOff('receiver');
  };
  try {
    await Promise.race([forward(), back()]);
  } finally {
    await Promise.all([from.close(0), to.close(0)]);
  }
}
