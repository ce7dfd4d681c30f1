import * as fs from 'node:fs';
import { join } from 'node:path';
import { makeKey, until, writeFile } from '../../lab';
import { addBastion, proxyCommand } from '../../lab/worlds';

const REFUSED = { loggedIn: false, code: 255 };
const TRUSTING = 'HostName localhost\nNoHostAuthenticationForLocalhost yes';

function knowAnotherKey(lab, name = `[localhost]:${lab.link.port}`) {
  writeFile(lab.knownHosts, `${name} ${makeKey(join(lab.dir, 'old'))}\n`);
}

function addHostKey(lab, ...kind) {
  lab.sshd.hostKeys.push(join(lab.dir, `host-${kind[0]}`));
  return makeKey(lab.sshd.hostKeys.at(-1), ...kind);
}

/** The types of the keys in known_hosts, once a command has run and so the server's announcement is long past. */
async function knownTypes(lab, terminal) {
  await terminal.run('true');
  const types = () =>
    fs
      .readFileSync(lab.knownHosts, 'utf8')
      .match(/ (ssh|ecdsa)-\S+/g)
      ?.map((type) => type.trim()) ?? [];
  await until(
    () => types().length >= (lab.expectedKeys ?? 0),
    () => terminal.text,
  );
  return { known: types().sort() };
}

export const HOST_KEYS = {
  'NoHostAuthenticationForLocalhost, and a changed key on localhost': {
    arrange: (lab) => {
      knowAnotherKey(lab);
      return TRUSTING;
    },
  },
  'the same behind a ProxyJump': {
    arrange: async (lab) => {
      knowAnotherKey(lab);
      return `${TRUSTING}\nProxyJump bastion\n${(await addBastion(lab)).config}`;
    },
    outcome: REFUSED,
  },
  'the same behind a ProxyCommand': {
    arrange: (lab) => {
      knowAnotherKey(lab);
      return `${TRUSTING}\n${proxyCommand(lab).line}`;
    },
    outcome: REFUSED,
  },
  'the same under a HostKeyAlias': {
    arrange: (lab) => {
      knowAnotherKey(lab, 'nickname');
      return `${TRUSTING}\nHostKeyAlias nickname`;
    },
    outcome: REFUSED,
  },
  'a key that is known only without the port': {
    arrange: (lab) => {
      writeFile(lab.knownHosts, `127.0.0.1 ${lab.sshd.publicKey}\n`);
      return 'StrictHostKeyChecking yes';
    },
    observe: knownTypes,
    outcome: { known: ['ssh-ed25519'] },
  },
  'another key that is filed under the name of its signature': {
    arrange: (lab) => {
      const key = makeKey(join(lab.dir, 'old'), 'rsa', '-b', '1024').replace('ssh-rsa', 'rsa-sha2-512');
      writeFile(lab.knownHosts, `${lab.hostName} ${key}\n`);
      return 'StrictHostKeyChecking accept-new';
    },
    outcome: REFUSED,
  },
  'another key in the first of two files, of which the second is relative': {
    arrange: (lab) => {
      knowAnotherKey(lab, lab.hostName);
      return `UserKnownHostsFile ${lab.knownHosts} more_hosts\nStrictHostKeyChecking accept-new`;
    },
    outcome: REFUSED,
  },
  'a host key that is shorter than RequiredRSASize': {
    arrange: (lab) => {
      lab.sshd.hostKeys = [];
      writeFile(lab.knownHosts, `${lab.hostName} ${addHostKey(lab, 'rsa', '-b', '1024')}\n`);
      return 'RequiredRSASize 2048';
    },
    outcome: REFUSED,
  },
  'a key in RevokedHostKeys': {
    arrange: (lab) => `RevokedHostKeys ${lab.sshd.hostKeys[0]}.pub`,
    outcome: REFUSED,
  },
  'an unknown key, answered with a mere y': {
    arrange: (lab) => void writeFile(lab.knownHosts, ''),
    answers: [
      ['(yes/no', 'y'],
      ['Please type', 'no'],
    ],
    outcome: REFUSED,
  },
  'UpdateHostKeys, when the server has new keys and has dropped an old one': {
    arrange: (lab) => {
      addHostKey(lab, 'rsa', '-b', '2048');
      addHostKey(lab, 'ecdsa');
      fs.appendFileSync(lab.knownHosts, `${lab.hostName} ${makeKey(join(lab.dir, 'old'), 'ecdsa', '-b', '384')}\n`);
      lab.expectedKeys = 3;
      return 'UpdateHostKeys yes\nHashKnownHosts yes';
    },
    observe: knownTypes,
    outcome: { known: ['ecdsa-sha2-nistp256', 'ssh-ed25519', 'ssh-rsa'] },
  },
  'UpdateHostKeys, when the host is known by a pattern': {
    arrange: (lab) => {
      addHostKey(lab, 'ecdsa');
      writeFile(lab.knownHosts, `[127.*]:* ${lab.sshd.publicKey}\n`);
      return 'UpdateHostKeys yes';
    },
    observe: knownTypes,
    outcome: { known: ['ssh-ed25519'] },
  },
  'UpdateHostKeys, when the first key was taken on trust': {
    arrange: (lab) => {
      addHostKey(lab, 'ecdsa');
      writeFile(lab.knownHosts, '');
      return 'UpdateHostKeys yes\nStrictHostKeyChecking accept-new';
    },
    observe: knownTypes,
    outcome: { known: ['ssh-ed25519'] },
  },
  'UpdateHostKeys ask': {
    arrange: (lab) => {
      addHostKey(lab, 'ecdsa');
      lab.expectedKeys = 2;
      return 'UpdateHostKeys ask';
    },
    answers: [['Accept updated hostkeys?', 'yes']],
    observe: knownTypes,
    outcome: { known: ['ecdsa-sha2-nistp256', 'ssh-ed25519'] },
    onlyAuto: true,
  },
};
