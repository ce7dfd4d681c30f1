// The library: the core behind a small contract. It prints nothing and leaves signals and stdin alone.
import { setMaxListeners } from 'node:events';
import { aborted } from '../../src/abort';
import { parseForward } from '../../src/forward/spec';
import type { Presenter } from '../../src/host/presenter';
import * as supervisor from '../../src/wire/supervisor';
import { Creation } from '../core/creation';
import { type Forwarding, startForwards } from '../core/forwards';
import type { Host } from '../core/host';
import { Laptop } from '../core/laptop';
import { asJson, listHost } from '../core/listing';
import { withOwnLogin } from '../core/login-options';
import { findSession } from '../core/sessions';
import { checkName, parseHost } from '../core/target';
import { copy } from './copy';
import { publicly } from './errors';
import type * as api from './hawser';
import { run } from './run';
import { sessionOn } from './session';

export { HawserError } from './errors';

function presenterFor({ onNotice, onQuestion }: api.ConnectOptions): Presenter {
  return {
    interactive: onQuestion !== undefined,
    ask: async ({ text, secret }, withdrawn) => onQuestion?.({ text, secret }, withdrawn).catch(() => undefined),
    show: (news) => news.kind === 'notice' && onNotice?.(news.text),
  };
}

function hostOn(laptop: Laptop, host: Host, closing: AbortController): api.Host {
  const forwardings = new Set<Forwarding>();
  const using = <T>(signal: AbortSignal | undefined, work: (own: Host) => Promise<T>): Promise<T> =>
    publicly(() => work(host.with({ signal })));
  return {
    name: host.name,
    list: ({ signal } = {}) => using(signal, async (own) => (await listHost(own)).entries.map(asJson)),
    start: ({ signal, name, command, cwd, env, worktree, cols, rows } = {}) =>
      using(signal, async (own) => {
        const program = typeof command === 'string' ? { command } : { argv: command };
        const options = {
          ...program,
          cwd,
          env,
          worktree,
          cols,
          rows,
          name: name === undefined ? undefined : checkName(name),
        };
        return sessionOn(host, await new Creation(laptop, own, options).start());
      }),
    session: (name, { signal } = {}) => using(signal, async (own) => sessionOn(host, await findSession(own, name))),
    run: (command, options = {}) => using(options.signal, (own) => run(laptop, own, command, options)),
    copy: (sources, dest, options = {}) =>
      using(options.signal, (own) => copy(laptop, own, [sources].flat(), dest, options)),
    forward: (spec, { remote, signal } = {}) =>
      using(signal, async (own) => {
        await own.ask(supervisor.hello, {});
        const forwarding = await startForwards(laptop, host, [parseForward(remote ? 'remote' : 'local', String(spec))]);
        const close = (): Promise<void> => forwarding.close().finally(() => forwardings.delete(forwarding));
        const [active] = forwarding.forwards;
        forwardings.add(forwarding);
        if (!active || closing.signal.aborted) return close().then(() => Promise.reject(aborted()));
        return { description: active.description, listen: active.listen, close };
      }),
    close: async () => {
      closing.abort();
      await Promise.all([...forwardings].map((forwarding) => forwarding.close()));
    },
  };
}

export const connect: typeof api.connect = (name, options = {}) =>
  publicly(async () => {
    const { config, sshConfig, sshOptions, user, port, forwardAgent, signal } = options;
    const closing = new AbortController();
    setMaxListeners(0, closing.signal);
    const flags = { config, sshConfig, sshOptions, loginName: user, sshPort: port, forwardAgent };
    const laptop = await Laptop.load(withOwnLogin(flags), presenterFor(options), closing.signal);
    const host = laptop.host(parseHost(name));
    await host.ask(supervisor.hello, {}, { signal });
    return hostOn(laptop, host.underWay, closing);
  });
