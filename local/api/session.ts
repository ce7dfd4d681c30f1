import * as supervisor from '../../src/wire/supervisor';
import { captureText } from '../core/capture';
import type { Host } from '../core/host';
import { type } from '../core/input';
import { asJson } from '../core/listing';
import { outputOf } from '../core/output';
import { killSession } from '../core/sessions';
import { type Awaited, compilePattern, type Outcome, waitFor } from '../core/waiting';
import { HawserError, publicly } from './errors';
import type * as api from './hawser';

function patternOf(match: string | RegExp | undefined): RegExp | undefined {
  return typeof match === 'string' ? compilePattern(match) : match;
}

function resultOf({ host: _host, name: _name, ...result }: Outcome): api.WaitResult {
  return result;
}

export function sessionOn(host: Host, { id, name }: { id: string; name: string }): api.Session {
  const awaited = (signal: AbortSignal | undefined): Awaited => ({
    host: host.with({ signal }),
    find: (own) => own.ask(supervisor.find, { session: { id } }),
  });
  return {
    id,
    name,
    status: ({ signal } = {}) =>
      publicly(async () =>
        asJson({ host, session: await host.ask(supervisor.status, { session: { id } }, { signal }) }),
      ),
    input: (text, { keys = [], enter, match, timeoutMs, signal } = {}) =>
      publicly(async () => {
        const typing = {
          text: Buffer.from(text),
          keys: enter ? [...keys, 'Enter'] : keys,
          match: patternOf(match),
          timeout: timeoutMs,
        };
        const outcome = await type(awaited(signal), typing);
        return outcome && resultOf(outcome);
      }),
    capture: ({ lines, ansi, signal } = {}) => publicly(() => captureText(host.with({ signal }), id, { lines, ansi })),
    wait: ({ match, timeoutMs, signal, ...conditions } = {}) =>
      publicly(async () => {
        const [outcome] = await waitFor([awaited(signal)], {
          ...conditions,
          match: patternOf(match),
          timeout: timeoutMs,
        });
        if (!outcome) throw new Error('the wait gave no outcome');
        return resultOf(outcome);
      }),
    async *output({ signal, onGap = (bytes: number) => host.notify(`${bytes} bytes of output were skipped`) } = {}) {
      try {
        yield* outputOf(host.with({ signal }), id, onGap);
      } catch (error) {
        throw new HawserError(error);
      }
    },
    kill: ({ signal } = {}) => publicly(() => killSession(host.with({ signal }), id)),
  };
}
