import { HawserError } from '../../src/errors';
import { connectThroughSocks, parseSocksUrl } from '../../src/forward/socks';

/** `hawser proxy-command HOST PORT`: a ProxyCommand for ssh. The proxy comes from the environment, never from argv. */
export async function proxyCommand(host: string, port: number): Promise<number> {
  const url = process.env.HAWSER_SOCKS_PROXY ?? process.env.ALL_PROXY ?? process.env.all_proxy;
  if (!url) throw new HawserError('ALL_PROXY is not set; this command is for sessions made with hawser airgap');
  const socket = await connectThroughSocks(parseSocksUrl(url), { host, port });
  process.stdin.pipe(socket).pipe(process.stdout, { end: false });
  return new Promise((resolve, reject) => socket.on('error', reject).on('end', () => resolve(0)));
}
