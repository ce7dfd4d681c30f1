import { notedForwards } from '../forward/notes';
import type { Host } from '../host/host';
import type { Laptop } from '../host/laptop';
import { TunnelDialer } from '../host/tunnel-dialer';
import { tunnelStatus } from '../tunnel/registry';

/** What other processes on the laptop know about a host, for `~#`. */
export async function describeHost(
  laptop: Laptop,
  { name, dialer }: Host,
): Promise<{ transport: string | undefined; forwards: string[] }> {
  const tunnel = dialer instanceof TunnelDialer ? await tunnelStatus(dialer.path, 500) : undefined;
  return {
    transport: tunnel?.transport ?? undefined,
    forwards: [...(tunnel?.forwards ?? []), ...notedForwards(laptop.places, name)],
  };
}
