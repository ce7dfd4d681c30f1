import type { Duplex } from 'node:stream';
import { codeOf, HawserError } from '../../src/errors';
import { callInLogin } from '../../src/host/fresh-login';
import { randomId } from '../../src/state/ids';
import type { DialedStream } from '../../src/stream/dialer';
import { call, type Operation } from '../../src/wire/calls';
import type { Opening } from '../../src/wire/streams';
import * as supervisor from '../../src/wire/supervisor';
import type { Host } from './host';

/** A stream that lasts moves off the supervisor's connection, to the courier's own socket. */
const MOVE_MS = 200;
/** A move sends a round trip's data twice, and on a link this long the supervisor keeps up well enough for a while. */
const FAR = { roundTripMs: 30, moveMs: 3000 };

/** Starts a courier and opens a stream to it, in one round trip. With `login`, it is started from a fresh login. */
export async function openCourier<Args extends Pick<Opening, 'token' | 'resume'>, Request, Result>(
  host: Host,
  op: Operation<Args, Request, Result>,
  args: NoInfer<Omit<Args, keyof Opening> | Promise<Omit<Args, keyof Opening>>>,
  login = true,
): Promise<[DialedStream, Result]> {
  const socket = `courier-${randomId(6)}.sock`;
  const enterCall = async (wire: Duplex): Promise<void> => {
    const { warnings } = await (login
      ? callInLogin(host, 'for-courier', wire, supervisor.enterCourier, { socket })
      : call(wire, supervisor.enterCourier, { socket }));
    for (const warning of warnings) host.notify(`${host.name}: ${warning}`);
  };
  const opened = await host
    .stream(op, { socket, enterCall, args: async (opening) => Object.assign(Object.create(null), await args, opening) })
    .catch((error) => {
      throw codeOf(error) === 'failed' ? new HawserError(`on ${host.name}: ${error.message}`) : error;
    });
  const move = (): void => opened[0].move();
  let moving = setTimeout(() => {
    if ((opened[0].roundTripMs ?? 0) < FAR.roundTripMs) move();
    else moving = setTimeout(move, FAR.moveMs);
  }, MOVE_MS);
  opened[0].once('close', () => clearTimeout(moving));
  return opened;
}
