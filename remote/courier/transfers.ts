// The host's end of send, receive and cp. A job is checked before its stream is accepted, so that a bad one is an
// ordinary error on the laptop.
import type * as v from 'valibot';
import { HawserError } from '../../src/errors';
import type { ResumableStream } from '../../src/stream/resumable';
import { CopySink } from '../../src/transfer/copy-sink';
import { DirectorySink } from '../../src/transfer/directory-sink';
import { compileExcludes } from '../../src/transfer/excludes';
import { expandSource, expandTilde } from '../../src/transfer/expansion';
import { asWritten } from '../../src/transfer/paths';
import { receiveFiles } from '../../src/transfer/receiver';
import { Report } from '../../src/transfer/report';
import { type Sending, sendFiles } from '../../src/transfer/sender';
import type { Sink } from '../../src/transfer/sink';
import { walk } from '../../src/transfer/walk';
import type { copyIn, copyOut } from '../../src/wire/copy';
import type * as courier from '../../src/wire/courier';

/** The answer to the call, and what to do on its stream. */
export interface Work<Reply> {
  reply: Reply;
  run(stream: ResumableStream): Promise<void> | void;
}

function receiving<Reply>(reply: Reply, sink: Sink): Work<Reply> {
  return { reply, run: (stream) => receiveFiles(stream, sink, new Report()) };
}

function sending<Reply>(reply: Reply, what: Sending): Work<Reply> {
  return { reply, run: (stream) => sendFiles(stream, what, new Report()) };
}

export function prepareTransfer({
  job,
  totals,
}: v.InferOutput<typeof courier.transfer.request>): Work<{ totals: boolean }> {
  const reply = { totals: false };
  if (job.kind === 'partner') throw new HawserError('a courier is no partner', 'protocol');
  if (job.kind === 'receive') {
    const overwrite = job.overwrite || 'ask-sender';
    return receiving(
      reply,
      new DirectorySink(asWritten(job.directory), { overwrite, widenDirectories: job.overwrite }),
    );
  }
  const source = { path: Buffer.from(asWritten(job.path)), name: Buffer.from(job.name) };
  return sending(reply, { items: () => walk([source], job.recursive), totals });
}

export function prepareCopyIn({ path, base, options }: v.InferOutput<typeof copyIn.request>): Work<object> {
  return receiving({}, new CopySink(expandTilde(path, base), options));
}

export function prepareCopyOut(request: v.InferOutput<typeof copyOut.request>): Work<{ sources: number }> {
  const sources = request.patterns.flatMap((pattern) => expandSource(pattern, request.base));
  const excludes = compileExcludes(request.excludes);
  return sending(
    { sources: sources.length },
    { items: () => walk(sources, request.recursive, excludes), totals: request.totals },
  );
}
