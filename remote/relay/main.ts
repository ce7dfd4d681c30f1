// Run by the laptop over an SSH exec channel: makes sure of the supervisor, then joins stdio to its socket.
import { connectSocket } from '../../src/daemon/sockets';
import { ensureSupervisor } from '../../src/daemon/supervisor';
import { causeOf, codeOf, ignore } from '../../src/errors';
import { Places } from '../../src/state/paths';
import { SUPERVISOR_SOCKET } from '../../src/wire/supervisor';
import { serveStarters } from './starter-service';

const [mark, start, socketName = '', openFiles, nodeOptions] = process.argv.slice(2);

function tell(...words: string[]): void {
  process.stdout.write(`\n${mark} ${words.join(' ').replaceAll('\n', ' ')}\n`);
}

async function relay(): Promise<void> {
  const places = new Places();
  const path = places.socket(SUPERVISOR_SOCKET);
  await ensureSupervisor(places, path, start === 'start');
  const socket = await connectSocket(path);
  tell('ready');
  const env = { ...process.env, HAWSER_OPEN_FILES: openFiles, NODE_OPTIONS: nodeOptions || undefined };
  serveStarters(places.socket(socketName), env).catch(ignore);
  for (const stream of [socket, process.stdin, process.stdout]) stream.on('error', () => process.exit(1));
  process.stdin.once('end', () => process.exit(0)).pipe(socket);
  socket.once('end', () => process.stdout.write('', () => process.exit(0))).pipe(process.stdout, { end: false });
}

relay().catch((error) => {
  // A process that was killed at the wrong moment is no reason to stop trying.
  tell(['lost', 'gone', 'unreachable'].includes(codeOf(error) ?? '') ? 'interrupted' : 'failed', causeOf(error));
  process.exitCode = 1;
});
