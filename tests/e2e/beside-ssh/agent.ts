import { join } from 'node:path';
import { makeKey, writeFile } from '../../lab';
import { PASSWORD } from '../../lab/accounts';
import { addBastion, sshAdd } from '../../lab/worlds';

/** A main agent with the key `main`, and a small one with the key `small`. Returns the small one's socket. */
async function twoAgents(lab) {
  for (const name of ['small', 'main']) makeKey(join(lab.dir, name), 'ed25519', '-C', name);
  const small = lab.otherLaptop('second');
  await small.startAgent(join(lab.dir, 'small'));
  await lab.laptop.startAgent(join(lab.dir, 'main'));
  return small.env.SSH_AUTH_SOCK;
}

async function lentKeys(_, terminal) {
  const { output } = await terminal.run('ssh-add -l');
  return { lent: [...output.matchAll(/SHA256:\S+ (\w+)/g)].map(([, comment]) => comment) };
}

function lending(lines, lent) {
  return { arrange: async (lab) => lines(await twoAgents(lab), lab), observe: lentKeys, outcome: { lent } };
}

/** The login key is in the agent alone, limited to these hops. From the session, it is tried on a second server. */
function limitedKey(hops, outcome) {
  return {
    arrange: async (lab) => {
      lab.next = (await addBastion(lab)).sshd;
      const names = writeFile(join(lab.dir, 'names'), `devbox ${lab.sshd.publicKey}\nnext ${lab.next.publicKey}\n`);
      await lab.laptop.startAgent();
      sshAdd(lab, '-H', names, ...hops.flatMap((hop) => ['-h', hop]), lab.key);
      lab.identity = '/no/such';
      return 'ForwardAgent yes';
    },
    observe: async (lab, terminal) => {
      if (terminal.exitCode !== undefined) return {};
      const options = `-o IdentityFile=/no/such -o UserKnownHostsFile=${lab.knownHosts} -o UpdateHostKeys=no`;
      return {
        goesOn: (await terminal.run(`ssh -nF /dev/null ${options} -p ${lab.next.port} 127.0.0.1 true`)).code === 0,
      };
    },
    outcome,
  };
}

function adding(setting, type, outcome) {
  return {
    arrange: async (lab) => {
      lab.identity = join(lab.dir, type);
      writeFile(
        lab.sshd.authorizedKeys,
        makeKey(lab.identity, type, '-b', type === 'rsa' ? '2048' : '521', '-a', '2', '-N', PASSWORD),
      );
      await lab.laptop.startAgent();
      return `AddKeysToAgent ${setting}`;
    },
    answers: [['passphrase for key', PASSWORD]],
    observe: async (lab) => {
      const succeeds = async (...args) => (await lab.laptop.spawn(['ssh-add', ...args]).done).code === 0;
      return { held: await succeeds('-l'), signsUnasked: await succeeds('-T', `${lab.identity}.pub`) };
    },
    outcome,
  };
}

export const AGENT = {
  'ForwardAgent yes': lending(() => 'ForwardAgent yes', ['main']),
  'ForwardAgent no': lending(() => 'ForwardAgent no', []),
  'ForwardAgent no in an included file': lending(
    (_, lab) => `Include ${writeFile(join(lab.dir, 'more'), 'forwardagent=false')}`,
    [],
  ),
  'ForwardAgent no under Match final': lending(() => 'Match final host 127.0.0.1\nForwardAgent no', []),
  'ForwardAgent with a socket': lending((small) => `ForwardAgent ${small}`, ['small']),
  'ForwardAgent with a variable': lending(
    (small, lab) => {
      lab.laptop.env.SMALL_AGENT = small;
      return 'ForwardAgent $SMALL_AGENT';
    },
    ['small'],
  ),
  'ForwardAgent with a socket that is not there': lending(() => 'ForwardAgent /no/such', []),
  'IdentityAgent none': lending(() => 'IdentityAgent none', []),
  'IdentityAgent none with ForwardAgent yes': lending(() => 'IdentityAgent none\nForwardAgent yes', []),
  'IdentityAgent none with a socket to forward': lending((small) => `IdentityAgent none\nForwardAgent ${small}`, []),
  'IdentityAgent with a socket': lending((small) => `IdentityAgent ${small}\nForwardAgent yes`, ['small']),
  'a key that is limited to the host': limitedKey(['devbox'], { goesOn: false }),
  'a key that may reach both servers, but only from the laptop': limitedKey(['devbox', 'next'], { goesOn: false }),
  'a key that may go on from the host': limitedKey(['devbox', 'devbox>next'], { goesOn: true }),
  'a key that is limited to another server': limitedKey(['next'], { loggedIn: false }),
  'AddKeysToAgent no': adding('no', 'ed25519', { held: false }),
  'AddKeysToAgent yes': adding('yes', 'ed25519', { held: true, signsUnasked: true }),
  'AddKeysToAgent with a time, for an RSA key': adding('1h', 'rsa', { held: true, signsUnasked: true }),
  'AddKeysToAgent confirm, for an ECDSA key': adding('confirm', 'ecdsa', { held: true, signsUnasked: false }),
};
