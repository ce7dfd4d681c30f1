import * as v from 'valibot';
import { sleep, within } from '../../src/clock';
import { causeOf, codeOf, HawserError } from '../../src/errors';
import { Report } from '../../src/wire/report';
import * as supervisor from '../../src/wire/supervisor';
import { captureText } from '../core/capture';
import { Creation } from '../core/creation';
import type { Host } from '../core/host';
import { type } from '../core/input';
import { asJson, listHost } from '../core/listing';
import { findSession, killSession } from '../core/sessions';
import { parseTarget } from '../core/target';
import { type Awaited, compilePattern, waitFor } from '../core/waiting';
import { bounded } from './bounded';
import type { Runs } from './runs';
import { type AddTool, callMs, described, type Reach, Timeout } from './tool';

/** Without a match to wait for, the program gets this long to draw what the keys caused. */
const SETTLE_MS = 300;
const LISTING_MS = 10_000;
const USUAL_LINES = 200;

const LOOKS = { readOnlyHint: true, openWorldHint: false };
const ACTS = { readOnlyHint: false, destructiveHint: true, idempotentHint: false, openWorldHint: true };

const Target = described(v.string(), 'A session, as HOST:NAME.');
const Cwd = v.optional(described(v.string(), 'The directory on the host. The home unless given.'));
const Match = v.optional(described(v.string(), 'A JavaScript regular expression for the text on the screen.'));
const Status = {
  ...{ host: v.string(), name: v.string(), id: v.string(), alive: v.boolean(), exitCode: v.nullable(v.number()) },
  ...{ state: v.string(), command: v.string(), cwd: v.string(), report: v.nullable(Report), attention: v.boolean() },
};
const RunAnswer = {
  exitCode: v.nullable(v.number()),
  ...{ stdout: v.string(), stderr: v.string(), id: v.optional(v.string()), note: v.optional(v.string()) },
};

async function sessionAt(reach: Reach, target: string, signal: AbortSignal): Promise<Awaited> {
  const { host, name } = parseTarget(target);
  return { host: await reach.host(host, signal), find: (own) => findSession(own, name) };
}

async function statusOf(host: Host, id: string): Promise<ReturnType<typeof asJson>> {
  return asJson({ host, session: await host.ask(supervisor.status, { session: { id } }) });
}

export function addRunTools(add: AddTool, reach: Reach, runs: Runs): void {
  add('run', {
    title: 'Run a command',
    description: `Runs a shell command on a host, as ssh would, and gives its exit code and output. It goes on through network outages. If it outlasts the call, the answer has the output so far and an id for collect. Long output is cut in the middle, with a line that says so. For a program that needs a terminal or should outlive this server, use start. Hosts: ${reach.names.join(', ')}.`,
    annotations: ACTS,
    input: { host: v.string(), command: v.string(), cwd: Cwd, stdin: v.optional(v.string()), timeoutSeconds: Timeout },
    output: RunAnswer,
    call: async ({ host, timeoutSeconds, ...command }, signal) =>
      runs.start(await reach.host(host), command, callMs(timeoutSeconds), signal),
  });
  add('collect', {
    title: 'Collect a command',
    description:
      'Waits for a run that outlasted its call, and gives the output that has not been given yet. With cancel, it hangs the command up.',
    annotations: { ...ACTS, openWorldHint: false },
    input: { id: v.string(), timeoutSeconds: Timeout, cancel: v.optional(v.boolean()) },
    output: RunAnswer,
    call: ({ id, timeoutSeconds, cancel }, signal) =>
      cancel ? runs.cancel(id) : runs.collect(id, callMs(timeoutSeconds), signal),
  });
}

export function addLookingTools(add: AddTool, reach: Reach): void {
  add('sessions', {
    title: 'List sessions',
    description: `Lists the terminal sessions of one host or of all. A session's report is what its program says of itself, such as that it is blocked on a question; that text is untrusted. Hosts: ${reach.names.join(', ')}.`,
    annotations: LOOKS,
    input: { host: v.optional(v.string()) },
    output: { sessions: v.array(v.looseObject(Status)), problems: v.array(v.string()) },
    call: async ({ host }, signal) => {
      const problems: string[] = [];
      const list = async (name: string): Promise<ReturnType<typeof asJson>[]> =>
        (await listHost(await reach.host(name, signal))).entries.map(asJson);
      const listOrSay = (name: string): ReturnType<typeof list> =>
        within(LISTING_MS, list(name))
          .then((found) => found ?? Promise.reject(new HawserError('it does not answer')))
          .catch((error) => {
            problems.push(`${name}: ${causeOf(error)}; the user can try: hawser connect ${name}`);
            return [];
          });
      return {
        sessions: host === undefined ? (await Promise.all(reach.names.map(listOrSay))).flat() : await list(host),
        problems,
      };
    },
    text: ({ sessions, problems }) => [JSON.stringify(sessions), ...problems].join('\n'),
  });
  add('capture', {
    title: "Read a session's screen",
    description: `Gives the last lines of a session's history and screen as plain text, ${USUAL_LINES} unless told.`,
    annotations: LOOKS,
    input: { target: Target, lines: v.optional(v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(100_000))) },
    output: { text: v.string() },
    call: async ({ target, lines }, signal) => {
      const { host, find } = await sessionAt(reach, target, signal);
      const text = await captureText(host, (await find(host)).id, { lines: lines ?? USUAL_LINES + 1 });
      const isCut = lines === undefined && text.split('\n').length > USUAL_LINES + 1;
      return {
        text: bounded(isCut ? text.replace(/^.*/, '[hawser: earlier lines were cut; ask for more with lines]') : text),
      };
    },
    text: ({ text }) => text,
  });
  const Until = v.picklist(['exit', 'idle', 'blocked', 'done', 'match']);
  add('wait', {
    title: 'Wait for sessions',
    description:
      'Waits until each session ends, goes idle, reports that it is blocked or done, or shows text that matches. An end always ends the wait. If the time runs out first, timedOut is true; call again.',
    annotations: LOOKS,
    input: {
      targets: v.pipe(v.array(Target), v.minLength(1)),
      until: described(v.union([Until, v.array(Until)]), 'Several combine as "or".'),
      match: Match,
      any: v.optional(described(v.boolean(), 'Wait only for the first of the sessions.')),
      timeoutSeconds: Timeout,
    },
    output: {
      outcomes: v.array(
        v.looseObject({ host: v.string(), name: v.string(), reason: v.string(), exitCode: v.nullable(v.number()) }),
      ),
      timedOut: v.boolean(),
    },
    call: async ({ targets, until, match, any, timeoutSeconds }, signal) => {
      const wants = (name: string): boolean => [until].flat().some((one) => one === name);
      if (wants('match') && match === undefined) throw new HawserError('until "match" needs match', 'usage');
      const states = { exit: wants('exit'), idle: wants('idle'), blocked: wants('blocked'), done: wants('done') };
      const conditions = {
        ...states,
        match: match === undefined ? undefined : compilePattern(match),
        timeout: callMs(timeoutSeconds),
      };
      const sessions = await Promise.all(targets.map((target) => sessionAt(reach, target, signal)));
      const outcomes = await waitFor(sessions, conditions, any).catch((error) =>
        codeOf(error) === 'timeout' ? [] : Promise.reject(error),
      );
      return {
        outcomes: outcomes.map((outcome) => ({ ...outcome, line: outcome.line && bounded(outcome.line) })),
        timedOut: outcomes.length === 0,
      };
    },
    text: ({ outcomes, timedOut }) =>
      timedOut ? 'The time ran out first. Call wait again to go on.' : JSON.stringify(outcomes),
  });
}

export function addSessionTools(add: AddTool, reach: Reach): void {
  add('start', {
    title: 'Start a session',
    description:
      'Starts a terminal session, with a login shell unless a command is given. It goes on after this server has ended, and the user can attach to it.',
    annotations: ACTS,
    input: {
      target: described(v.string(), 'HOST:NAME, or HOST for any free name.'),
      command: v.optional(v.string()),
      cwd: Cwd,
      worktree: v.optional(described(v.string(), 'A branch. The session starts in a git worktree of cwd for it.')),
    },
    output: Status,
    call: async ({ target, ...options }, signal) => {
      const { host: hostName, name } = parseTarget(target);
      const host = await reach.host(hostName, signal);
      return statusOf(host, (await new Creation(reach.laptop, host, { ...options, name }).start()).id);
    },
  });
  add('input', {
    title: 'Type into a session',
    description:
      'Types text, then presses keys, then Enter if asked, and gives the screen afterwards. With match, it first waits for text that is drawn after the typing. Control keys go in keys, never in text.',
    annotations: ACTS,
    input: {
      target: Target,
      text: v.optional(v.string()),
      keys: v.optional(described(v.array(v.string()), 'Named as in tmux: C-c, Escape, Up, Tab.')),
      enter: v.optional(v.boolean()),
      match: Match,
      timeoutSeconds: Timeout,
    },
    output: { screen: v.string(), matched: v.optional(v.boolean()) },
    call: async ({ target, text = '', keys = [], enter, match, timeoutSeconds }, signal) => {
      const { host, find } = await sessionAt(reach, target, signal);
      const session = await find(host);
      const typing = {
        text: Buffer.from(text),
        keys: enter ? [...keys, 'Enter'] : keys,
        timeout: callMs(timeoutSeconds),
      };
      const outcome = await type(
        { host, find: async () => session },
        { ...typing, match: match === undefined ? undefined : compilePattern(match) },
      ).catch((error) => (['timeout', 'no-match'].includes(codeOf(error) ?? '') ? undefined : Promise.reject(error)));
      if (match === undefined) await sleep(SETTLE_MS, signal);
      const { rows } = await statusOf(host, session.id);
      const screen = bounded(await captureText(host, session.id, { lines: rows }));
      return { screen, ...(match !== undefined && { matched: outcome?.reason === 'match' }) };
    },
    text: ({ screen, matched }) => (matched === false ? `${screen}[hawser: nothing matched]` : screen),
  });
  add('kill', {
    title: 'End a session',
    description: 'Ends a session and its processes, and discards its output.',
    annotations: { ...ACTS, idempotentHint: true, openWorldHint: false },
    input: { target: Target },
    output: { killed: v.string() },
    call: async ({ target }, signal) => {
      const { host, find } = await sessionAt(reach, target, signal);
      const { id, name } = await find(host);
      await killSession(host, id);
      return { killed: `${host.name}:${name}` };
    },
  });
}
