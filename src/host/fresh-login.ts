import type { Duplex } from 'node:stream';
import { attempt, causeOf } from '../errors';
import { randomId } from '../state/ids';
import { call, callOnce, type Operation } from '../wire/calls';
import { parseJson } from '../wire/json';
import { noStarter, StartEvent } from '../wire/login';
import { SUPERVISOR_SOCKET } from '../wire/supervisor';
import type { Dialer } from './dialer';
import type { Presenter } from './presenter';

/**
 * A call that may well start nothing, as when it finds its session running, asks for a login only `if-needed`.
 * One `for-courier` asks at once, and is as well served by a courier that stands by.
 */
export type LoginTiming = 'at-once' | 'if-needed' | 'for-courier';

/** Makes a call to the supervisor, and has what it starts be started from a fresh login. */
export function callInLogin<Args, Request, Result>(
  { name, dialer, presenter }: { name: string; dialer: Dialer; presenter: Presenter },
  timing: LoginTiming,
  wire: Duplex,
  op: Operation<Args, Request, Result>,
  args: NoInfer<Args>,
): Promise<Result> {
  if (!dialer.runStarter) return call(wire, op, args);
  const ticket = randomId(8);
  const giveUp = async (error: unknown): Promise<unknown> =>
    wire.destroyed ||
    callOnce(await dialer.dial(SUPERVISOR_SOCKET, { mode: 'passive', presenter }), noStarter, {
      ticket,
      why: causeOf(error),
    });
  const notify = (text: string): void => presenter.show({ kind: 'notice', text: `${name}: ${text}` });
  let asked = false;
  const runStarter = (): void => {
    if (asked) return;
    asked = true;
    dialer
      .runStarter?.(ticket, timing === 'for-courier')
      .then((warning) => warning && notify(warning), giveUp)
      .catch(() => wire.destroy());
  };
  const answer = call(wire, op, { ...args, ticket }, (payload) => {
    const event = attempt(() => parseJson(StartEvent, payload));
    if (event?.kind === 'login-needed') runStarter();
    if (event?.kind === 'notice') notify(event.text);
  });
  if (timing !== 'if-needed') runStarter();
  return answer;
}
