// What all tools share: the hosts that they may reach, their time, and the form of answers and errors.
import type { CallToolResult, McpServer, ToolAnnotations } from '@modelcontextprotocol/server';
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import * as v from 'valibot';
import { causeOf, codeOf, HawserError } from '../../src/errors';
import type { Host } from '../core/host';
import type { Laptop } from '../core/laptop';

/** Clients give up on a call after 60 s. */
export const MAX_CALL_SECONDS = 50;
const USUAL_CALL_SECONDS = 30;

export function described<Schema extends v.GenericSchema>(
  schema: Schema,
  text: string,
): v.SchemaWithPipe<readonly [Schema, v.DescriptionAction<v.InferOutput<Schema>, string>]> {
  return v.pipe(schema, v.description(text));
}

export const Timeout = v.optional(
  described(
    v.pipe(v.number(), v.minValue(0)),
    `How long this call may take: ${USUAL_CALL_SECONDS} unless given, and never over ${MAX_CALL_SECONDS}.`,
  ),
);

export function callMs(seconds = USUAL_CALL_SECONDS): number {
  return Math.min(seconds, MAX_CALL_SECONDS) * 1000;
}

/** The hosts that the server was started for. */
export class Reach {
  constructor(
    readonly laptop: Laptop,
    readonly names: readonly string[],
  ) {}

  /** A host that has been connected is waited for through an outage. */
  async host(name: string, signal?: AbortSignal): Promise<Host> {
    if (!this.names.includes(name))
      throw new HawserError(
        `this server may not reach "${name}", only ${this.names.join(', ') || 'no host'}; the user adds one with: hawser mcp --host HOST`,
        'refused',
      );
    const host = this.laptop.host(name).with({ signal });
    return (await host.dialer.isRunning()) ? host.underWay : host;
  }
}

export interface Tool<Input extends v.ObjectEntries, Output extends v.ObjectEntries> {
  title: string;
  description: string;
  annotations: ToolAnnotations;
  input: Input;
  output: Output;
  /** `signal` aborts when the call is cancelled, or has taken as long as any may. */
  call(
    args: v.InferOutput<v.ObjectSchema<Input, undefined>>,
    signal: AbortSignal,
  ): Promise<v.InferInput<v.ObjectSchema<Output, undefined>>>;
  /** For clients that read only the text. It is the answer as JSON unless given. */
  text?(answer: v.InferInput<v.ObjectSchema<Output, undefined>>): string;
}

export type AddTool = <Input extends v.ObjectEntries, Output extends v.ObjectEntries>(
  name: string,
  tool: Tool<Input, Output>,
) => void;

function explain(error: unknown, args: Record<string, unknown>): string {
  const host = String(args.host ?? [args.target ?? args.targets ?? 'HOST'].flat()[0]).replace(/:[^:\]]*$/, '');
  if (codeOf(error) === 'aborted')
    return 'the host did not answer in time. What was asked may have been done in part, so look before you repeat it.';
  const needsPerson = codeOf(error) === 'login' || codeOf(error) === 'host-key';
  return needsPerson
    ? `${causeOf(error)}\nThis needs the user. Ask them to run, in a terminal: hawser connect ${host}`
    : causeOf(error);
}

/** With `readOnly`, tools that change anything are left out. */
export function toolsOn(server: McpServer, readOnly: boolean): AddTool {
  return (name, { title, description, annotations, input, output, call, text = JSON.stringify }) => {
    if (readOnly && !annotations.readOnlyHint) return;
    const Input = v.strictObject(input);
    const inputSchema = toStandardJsonSchema<v.GenericSchema<Record<string, unknown>>>(Input);
    const outputSchema = toStandardJsonSchema<v.GenericSchema>(v.object(output));
    server.registerTool(
      name,
      { title, description, annotations, inputSchema, outputSchema },
      async (args, { mcpReq }): Promise<CallToolResult> => {
        const over = new AbortController();
        const deadline = setTimeout(() => over.abort(), (MAX_CALL_SECONDS + 5) * 1000);
        mcpReq.signal.addEventListener('abort', () => over.abort());
        try {
          const answer = await call(v.parse(v.object(input), args), over.signal);
          return { content: [{ type: 'text', text: text(answer) }], structuredContent: answer };
        } catch (error) {
          return { content: [{ type: 'text', text: explain(error, args) }], isError: true };
        } finally {
          clearTimeout(deadline);
        }
      },
    );
  };
}
