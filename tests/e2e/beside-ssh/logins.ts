import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { makeKey, writeFile } from '../../lab';
import { PASSWORD, withPasswords } from '../../lab/accounts';
import { addBastion, failedTries } from '../../lab/worlds';

const tries = (lab) => ({ failedTries: failedTries(lab.sshd) });
const lock = (key, ...more) => execFileSync('ssh-keygen', ['-q', '-p', '-a', '2', '-N', PASSWORD, ...more, '-f', key]);

function otherKeys(lab, count) {
  return Array.from({ length: count }, (_, index) => join(lab.dir, `other${index}`)).filter((path) => makeKey(path));
}

function useRsaKey(lab, bits = '2048') {
  lab.identity = join(lab.dir, 'rsa');
  writeFile(lab.sshd.authorizedKeys, makeKey(lab.identity, 'rsa', '-b', bits));
}

async function askForPasswords(lab, sshd = lab.sshd) {
  await withPasswords(lab);
  sshd.wrapper = lab.sshd.wrapper;
  sshd.options = ['PubkeyAuthentication no', 'PasswordAuthentication yes'];
}

async function letEveryoneIn(lab, maxTries) {
  await askForPasswords(lab);
  writeFile(join(lab.dir, 'shadow'), 'root::19000:0:99999:7:::\n');
  lab.sshd.options.push('PermitEmptyPasswords yes', `MaxAuthTries ${maxTries}`);
}

function onceNeededKey(maxTries, transport) {
  const ready = async (lab) => {
    await lab.laptop.must('connect', 'devbox');
    await lab.laptop.must('disconnect', 'devbox');
    await letEveryoneIn(lab, maxTries);
  };
  return { needsRoot: true, arrange: () => '', ready, transport };
}

export const LOGINS = {
  'a plain config': { arrange: () => '' },
  "Debian's stock config": { arrange: () => 'SendEnv LANG LC_*\nHashKnownHosts yes\nGSSAPIAuthentication yes' },
  "Fedora's stock config": {
    arrange: () =>
      [
        'GSSAPIAuthentication yes',
        'ForwardX11Trusted yes',
        'Ciphers aes256-gcm@openssh.com,chacha20-poly1305@openssh.com,aes256-ctr,aes128-gcm@openssh.com,aes128-ctr',
        'MACs hmac-sha2-256-etm@openssh.com,hmac-sha1-etm@openssh.com,umac-128-etm@openssh.com,hmac-sha2-256',
        'KexAlgorithms curve25519-sha256,ecdh-sha2-nistp256,diffie-hellman-group16-sha512',
        'PubkeyAcceptedAlgorithms ecdsa-sha2-nistp256,ssh-ed25519,rsa-sha2-256,rsa-sha2-512',
        'CASignatureAlgorithms ecdsa-sha2-nistp256,ssh-ed25519,rsa-sha2-256,rsa-sha2-512',
        'RequiredRSASize 2048',
      ].join('\n'),
  },
  'a keyword that only ssh follows': { arrange: () => 'RekeyLimit 1M', transport: 'openssh' },
  'such a keyword for the jump host': {
    arrange: async (lab) => `ProxyJump bastion\n${(await addBastion(lab)).config}IPQoS throughput`,
    transport: 'openssh',
  },
  'a server that lets everyone in, and a laptop with a key': {
    needsRoot: true,
    arrange: (lab) => letEveryoneIn(lab, 1),
    observe: (lab) => ({ method: /Accepted (\S+)/.exec(lab.sshd.log)?.[1] }),
    outcome: { method: 'none' },
  },
  'the same, where a key worked before': onceNeededKey(6, 'ssh2'),
  'the same, where a key worked before and one wrong try ends the login': onceNeededKey(1, 'openssh'),
  'a certificate among six keys in the agent': {
    arrange: async (lab) => {
      const [authority, ...others] = otherKeys(lab, 7);
      execFileSync('ssh-keygen', ['-q', '-s', authority, '-I', 'lab', '-n', lab.user, `${lab.key}.pub`]);
      writeFile(lab.sshd.authorizedKeys, '');
      lab.sshd.options = [`TrustedUserCAKeys ${authority}.pub`];
      await lab.laptop.startAgent(others[0], lab.key, ...others.slice(1));
      lab.identity = '/no/such';
    },
    observe: tries,
    outcome: { failedTries: 2 },
    transport: 'openssh',
  },
  'a server that hangs up on ssh2': {
    arrange: async (lab) => {
      const front = createServer((socket) =>
        socket
          .on('error', () => {})
          .once('data', (greeting) => {
            if (greeting.includes('ssh2js')) return socket.end('SSH-2.0-picky\r\n');
            const server = connect(lab.sshd.port, '127.0.0.1').on('error', () => {});
            server.write(greeting);
            socket.pipe(server).pipe(socket);
          }),
      );
      await once(front.listen(0, '127.0.0.1'), 'listening');
      lab.cleanUps.push(() => front.close());
      lab.link.targetPort = front.address().port;
    },
    transport: 'openssh',
  },
  'keys that the server does not want': {
    arrange: async (lab) => {
      writeFile(lab.sshd.authorizedKeys, '');
      await lab.laptop.startAgent(...otherKeys(lab, 2));
    },
    observe: tries,
    outcome: { loggedIn: false, code: 255, failedTries: 3 },
  },
  'more such keys than the server has patience for': {
    arrange: async (lab) => {
      lab.sshd.options = ['MaxAuthTries 2'];
      await lab.laptop.startAgent(...otherKeys(lab, 3));
    },
    observe: tries,
    outcome: { loggedIn: false, failedTries: 2 },
  },
  'a key under a cipher that ssh2 cannot read': {
    arrange: (lab) => void lock(lab.key, '-Z', 'chacha20-poly1305@openssh.com'),
    answers: [['passphrase for key', PASSWORD]],
    transport: 'openssh',
  },
  'a wrong passphrase for a PEM key, then the right one': {
    arrange: (lab) => {
      useRsaKey(lab);
      lock(lab.identity, '-m', 'PEM');
    },
    answers: [
      ['passphrase for key', 'wrong'],
      ['passphrase for key', PASSWORD],
    ],
  },
  'a passphrase at the jump host, and then algorithms that ssh2 lacks': {
    arrange: async (lab) => {
      lock(lab.key);
      const [plain] = otherKeys(lab, 1);
      fs.copyFileSync(`${plain}.pub`, lab.sshd.authorizedKeys);
      lab.sshd.options = ['KexAlgorithms sntrup761x25519-sha512@openssh.com'];
      return `IdentityFile ${plain}\nProxyJump bastion\n${(await addBastion(lab)).config}`;
    },
    answers: [['passphrase for key', PASSWORD]],
    transport: 'openssh',
  },
  'a server that takes RSA signatures only with SHA-512': {
    arrange: (lab) => {
      useRsaKey(lab);
      lab.sshd.options = ['PubkeyAcceptedAlgorithms rsa-sha2-512'];
    },
    observe: tries,
  },
  'a key that PubkeyAcceptedAlgorithms rules out': {
    arrange: () => 'PubkeyAcceptedAlgorithms rsa-sha2-512',
    observe: tries,
    outcome: { loggedIn: false, failedTries: 0 },
  },
  'a key that is shorter than RequiredRSASize': {
    arrange: (lab) => {
      useRsaKey(lab, '1024');
      return 'RequiredRSASize 2048';
    },
    outcome: { loggedIn: false },
  },
  'two wrong passwords of two': {
    needsRoot: true,
    arrange: (lab) => askForPasswords(lab).then(() => 'NumberOfPasswordPrompts 2'),
    answers: [
      ['password:', 'wrong'],
      ['password:', 'worse'],
    ],
    observe: tries,
    outcome: { loggedIn: false, failedTries: 2 },
  },
  'a password for the ssh in a ProxyCommand': {
    needsRoot: true,
    arrange: async (lab) => {
      const { sshd, config } = await addBastion(lab);
      await askForPasswords(lab, sshd);
      lab.bastion = sshd;
      return `ProxyCommand ssh -F ${lab.sshConfig} -W %h:%p bastion\n${config}`;
    },
    answers: [['password:', PASSWORD]],
    observe: (lab) => ({ failedTries: failedTries(lab.bastion) }),
    outcome: { failedTries: 0 },
  },
  'a jump host and a host that ask for their passwords in the same words': {
    needsRoot: true,
    arrange: async (lab) => {
      const { sshd, config } = await addBastion(lab);
      await askForPasswords(lab, sshd);
      lab.sshd.options = sshd.options;
      return `ProxyJump bastion\n${config}`;
    },
    answers: [
      ['password:', PASSWORD],
      ['password:', PASSWORD],
    ],
  },
  'keyboard-interactive text with no prompt': {
    needsRoot: true,
    arrange: async (lab) => {
      await withPasswords(lab);
      const rest = 'auth required pam_permit.so\naccount required pam_permit.so\nsession required pam_permit.so\n';
      writeFile(join(lab.dir, 'pam.d/sshd'), `auth optional pam_echo.so Visit https://sso.example/device\n${rest}`);
      lab.sshd.options = ['PubkeyAuthentication no', 'KbdInteractiveAuthentication yes', 'UsePAM yes'];
    },
    observe: (_, terminal) => ({ shown: terminal.text.includes('https://sso.example/device') }),
    outcome: { shown: true },
  },
  'SetEnv and SendEnv, as far as AcceptEnv goes': {
    arrange: (lab) => {
      lab.sshd.options = ['AcceptEnv TAKEN_*'];
      Object.assign(lab.laptop.env, { TAKEN_SENT: 'a $b', TAKEN_UNSENT: 'no', LEFT_SENT: 'no' });
      return 'SetEnv "TAKEN_SET=c d" LEFT_SET=no\nSendEnv TAKEN_SEN? *FT_SENT';
    },
    observe: async (_, terminal) => ({
      variables: (await terminal.run('env | grep -e ^TAKEN -e ^LEFT | sort')).output,
    }),
    outcome: { variables: 'TAKEN_SENT=a $b\nTAKEN_SET=c d\n' },
  },
  'a Match exec command that has something to say': {
    arrange: () => 'Match exec "echo Signing in >&2"',
    observe: (_, terminal) => ({ shown: terminal.text.includes('Signing in') }),
    outcome: { shown: true },
  },
  'a banner': {
    arrange: (lab) => void lab.sshd.options.push(`Banner ${writeFile(join(lab.dir, 'banner'), 'Staff only\n')}`),
    observe: (_, terminal) => ({
      shown: terminal.text.includes('Staff only'),
      noise: /debug\d|OpenSSH_/.test(terminal.text),
    }),
    outcome: { shown: true, noise: false },
  },
};
