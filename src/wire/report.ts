// What a program says about itself, and the notices that come of it.
import * as v from 'valibot';
import { operation } from './calls';
import { Empty } from './json';

export const REPORT_STATES = ['idle', 'working', 'done', 'blocked', 'error'] as const;
export const REPORT_KINDS = ['permission', 'question', 'auth'] as const;

export const Report = v.object({
  state: v.picklist(REPORT_STATES),
  kind: v.nullable(v.picklist(REPORT_KINDS)),
  message: v.nullable(v.string()),
  app: v.nullable(v.string()),
  progress: v.nullable(v.number()),
});
export type Report = v.InferOutput<typeof Report>;

export function isFinished(report: Report | null): boolean {
  return report?.state === 'done' || report?.state === 'error';
}

export const MAX_NOTICE_CHARACTERS = 200;
/** The newest are kept: so many for each session, so many for a host, and for so long. */
export const NOTICE_LIMITS = { session: 10, host: 500, ms: 24 * 3_600_000 };

/** Something that happened in a session while no terminal showed it. */
export const Notice = v.object({
  /** The same wherever and however often it is asked for. */
  key: v.pipe(v.string(), v.maxLength(64)),
  session: v.pipe(v.string(), v.maxLength(128)),
  /** `blocked`, `done`, `error`, `notification`, `bell` or `exit`. */
  event: v.pipe(v.string(), v.maxLength(32)),
  message: v.pipe(v.string(), v.maxLength(MAX_NOTICE_CHARACTERS)),
  at: v.number(),
});
export type Notice = v.InferOutput<typeof Notice>;

const Notices = v.object({ notices: v.pipe(v.array(Notice), v.maxLength(NOTICE_LIMITS.host)) });

/** Asks a keeper for its notices. */
export const sessionNotices = operation('notices', Empty, Notices);

/** Asks a supervisor for all sessions' notices. It answers once there is one that is not `known`. */
export const awaitNotices = operation('await-notices', v.object({ known: v.array(v.string()) }), Notices);

/** From a keeper to the supervisor: there is a new notice. */
export const noticed = operation('noticed', Empty, Empty);
