import { now, sleep } from '../../src/clock';
import type { Emulator } from '../../src/screen/emulator';
import { drawPlainly, restoreCursor, setRegion } from '../../src/screen/paint';
import { CSI, moveTo, RESET_PEN } from '../../src/screen/sequences';
import { printable } from '../../src/text/printable';
import { formatDuration, formatRoundTrip } from '../../src/text/units';
import { fit, widthOf } from '../../src/text/width';
import type { SessionStatus } from '../../src/wire/session';
import { Attention } from '../board/attention';
import { describeActivity } from '../board/listing';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';
import { survey } from '../core/listing';
import type { Display } from './display';
import type { Drawing, Layer } from './layer';
import { hostsBeside } from './switcher';

const TICK_MS = 1000;
/** Every host is asked for its sessions once in so many ticks. */
const SURVEY_TICKS = 2;
const PEN = `${CSI}0;38;5;252;48;5;238m`;
const SEPARATOR = ' │ ';
const MIN_NAME_CELLS = 12;

export interface BarFacts {
  name: string;
  state?: string;
  /** What the program has reported. It gets the room that is left. */
  message?: string;
  link: string;
  attention: number;
}

/** In a narrow window the name is cut first, and then the state goes, the words of the count, and the link. */
export function barText({ name, state = '', message, link, attention }: BarFacts, cols: number): string {
  const wanting = attention > 0 ? `${attention} ${attention === 1 ? 'wants' : 'want'} attention` : '';
  const count = attention > 0 ? `${attention}!` : '';
  const whole = printable(name);
  const choices = [[fit(printable(state), 40), link, wanting], [link, wanting], [link, count], [count], []];
  for (const parts of choices) {
    const rest = parts.map((part) => part && SEPARATOR + part).join('');
    const room = cols - 2 - widthOf(rest);
    if (room >= Math.min(MIN_NAME_CELLS, widthOf(whole)) || (parts.length === 0 && room > 0))
      return fit(
        ` ${fit(whole, room)}${rest}${message && room - widthOf(whole) > 8 ? SEPARATOR + printable(message) : ''}`,
        cols - 1,
      );
  }
  return '';
}

export function barLayer(facts: BarFacts): Layer {
  // The row is coloured by erasing, so a narrower window has little to wrap.
  const visit = (model: Emulator, content: string): string =>
    drawPlainly(model) + setRegion(model) + moveTo(0, model.rows) + content + restoreCursor(model);
  return {
    draw: (model): Drawing => ({
      text: visit(model, `${PEN}${CSI}2K${barText(facts, model.cols)}${RESET_PEN}`),
      erase: (later, resized) => (resized ? '' : visit(later, `${CSI}2K`)),
    }),
  };
}

function stateOf(status: SessionStatus, ageMs: number): string {
  return `${describeActivity(status)} ${formatDuration((status.reportMs ?? status.stateMs) + ageMs)}`;
}

export interface BarSource {
  laptop: Laptop;
  host: Host;
  session(): { id: string; name: string };
  roundTripMs(): number | undefined;
  outageSince(): number | undefined;
}

/** It outlives a switch to another session. */
const attention = new Attention();

/** Keeps the last row up to date until `stop`. */
export class StatusBar {
  private readonly stopped = new AbortController();
  private readonly surveying = new Set<string>();
  private own: { status: SessionStatus; at: number } | undefined;
  private shown = '';

  constructor(
    private readonly display: Display,
    private readonly source: BarSource,
  ) {}

  async run(): Promise<void> {
    for (let tick = 0; !this.stopped.signal.aborted; tick++) {
      this.refresh();
      if (tick % SURVEY_TICKS === 0) {
        const hosts = await hostsBeside(this.source.laptop, this.source.host);
        attention.keepHosts(hosts.map(({ name }) => name));
        for (const host of hosts) void this.survey(host);
      }
      await sleep(TICK_MS, this.stopped.signal);
    }
  }

  stop(): void {
    this.stopped.abort();
  }

  private async survey(host: Host): Promise<void> {
    if (this.surveying.has(host.name) || this.stopped.signal.aborted) return;
    this.surveying.add(host.name);
    const { entries, problem } = await survey(host);
    this.surveying.delete(host.name);
    if (problem) return;
    const sessions = entries.map(({ session }) => session);
    const status = sessions.find(({ id }) => id === this.source.session().id);
    if (status) this.own = { status, at: now() };
    attention.update(host.name, sessions);
    this.refresh();
  }

  private refresh(): void {
    if (this.stopped.signal.aborted) return;
    const { source, own } = this;
    const { id, name } = source.session();
    const [outageSince, roundTripMs] = [source.outageSince(), source.roundTripMs()];
    const link = roundTripMs === undefined ? '' : formatRoundTrip(roundTripMs);
    const facts = {
      name: `${source.host.name}:${name}`,
      state: own && stateOf(own.status, now() - own.at),
      message: own?.status.report?.message ?? undefined,
      link: outageSince === undefined ? link : `offline ${formatDuration(now() - outageSince)}`,
      attention: attention.countBesides(id),
    };
    if (JSON.stringify(facts) === this.shown) return;
    this.shown = JSON.stringify(facts);
    this.display.setLayers({ status: barLayer(facts) });
  }
}
